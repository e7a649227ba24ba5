/** The checks that hold for any server of Kubernetes' Container Runtime Interface, made with crictl. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { hasSystemd } from "../../support/host.ts";
import { EXPLANATION, IMAGE, UNEXECUTABLE } from "./image.ts";
import { buncAt, expectNothingLeft, limitsOf } from "./observe.ts";
import { becomes, Client, scratch } from "./program.ts";

const MIB = 1024 * 1024;
const NAMESPACE = { POD: 0, CONTAINER: 1, NODE: 2 };
const RUNTIME_DEFAULT = { profile_type: 0 };

export const CNI_PLUGINS = "/usr/lib/cni";

/**
 * A directory with the settings of a bridge network. Their version is from before CNI's CHECK, which fails when udev
 * has given a new device another address.
 */
export function cniDirectory(name, subnet) {
  const directory = scratch("cni");
  const plugins = [{ type: "bridge", bridge: name, isGateway: true, ipam: { type: "host-local", subnet } }];
  fs.writeFileSync(join(directory, "10-test.conflist"), JSON.stringify({ cniVersion: "0.3.1", name, plugins }));
  return directory;
}

export function crictlAt(socket) {
  const endpoints = ["--runtime-endpoint", `unix://${socket}`, "--image-endpoint", `unix://${socket}`];
  return new Client(["crictl", ...endpoints, "--timeout", "60s"]);
}

/** Defines the tests with `test`. The server is running, has the image, and knows the handler "bunc". */
export function criTests(test, { crictl, daemon, stateRoot, sharedPidTest = test }) {
  const bunc = buncAt(stateRoot);
  const directory = scratch("pods");
  const save = (name, config) => {
    fs.writeFileSync(join(directory, name), JSON.stringify(config));
    return join(directory, name);
  };
  const status = async (id) => (await crictl.json`inspect ${id}`).status;
  const exited = async (id) => {
    await becomes(async () => (await status(id)).state, "CONTAINER_EXITED");
    return status(id);
  };
  const logsReach = (id, stdout) => becomes(async () => (await crictl.call`logs ${id}`).stdout, stdout);

  /** Disposing of the pod removes it with its containers, and expects nothing of them to be left. */
  async function runPod(pid = NAMESPACE.CONTAINER) {
    const uid = crypto.randomUUID();
    const namespace_options = { pid };
    const podFile = save(uid, {
      metadata: { name: "pod", namespace: "tests", uid },
      hostname: "pod",
      log_directory: scratch("logs"),
      linux: {
        cgroup_parent: hasSystemd ? "kubepods.slice" : "/kubepods",
        security_context: { namespace_options },
        sysctls: { "kernel.shm_rmid_forced": "1" },
      },
    });
    const id = await crictl.ok`runp --runtime bunc ${podFile}`;
    const create = (name, { resources, security, ...config } = {}) => {
      const linux = { resources, security_context: { namespace_options, seccomp: RUNTIME_DEFAULT, ...security } };
      const file = save(`${uid}-${name}`, {
        metadata: { name },
        image: { image: IMAGE },
        log_path: name,
        linux,
        ...config,
      });
      return crictl.ok`create --no-pull ${id} ${file} ${podFile}`;
    };
    return {
      id,
      create,
      async run(name, config) {
        const container = await create(name, config);
        await crictl.ok`start ${container}`;
        return container;
      },
      async [Symbol.asyncDispose]() {
        await crictl.ok`stopp ${id}`;
        await crictl.ok`rmp ${id}`;
        await expectNothingLeft(stateRoot);
      },
    };
  }

  test("a pod's containers share its namespaces, and have their own mounts and users", async () => {
    await using pod = await runPod();
    const volume = scratch("volume");
    fs.writeFileSync(join(volume, "page"), "served\n");
    const server = await pod.run("server", {
      command: ["sh", "-c", "trap exit TERM; httpd -f -h /data & wait"],
      mounts: [{ container_path: "/data", host_path: volume, readonly: true }],
    });
    const script = `until wget -qO- http://127.0.0.1/page 2>/dev/null; do sleep 0.1; done
      hostname; id -u; cat /proc/sys/kernel/shm_rmid_forced; grep Seccomp: /proc/self/status
      ip -o -4 address | grep -c eth0; touch /tmp/file 2>&1; exit 6`;
    const client = await pod.run("client", {
      command: ["sh", "-c", script],
      security: { run_as_user: { value: 1000 }, readonly_rootfs: true },
    });
    expect((await exited(client)).exitCode).toBe(6);
    await logsReach(client, "served\npod\n1000\n1\nSeccomp:\t2\n1\ntouch: /tmp/file: Read-only file system\n");
    expect((await bunc.json`state ${server}`).status).toBe("running");
  });

  sharedPidTest("a pod's containers can share its pid namespace, and stopping one spares the others", async () => {
    await using pod = await runPod(NAMESPACE.POD);
    const [first, second] = [await pod.run("first"), await pod.run("second")];
    const sleepers = () => crictl.ok`exec --sync ${first} sh -c ${"ps -o stat,comm | grep -c '^[^Z].*sleep'"}`;
    // The sandbox's own container runs the same command.
    await becomes(sleepers, "3");
    await crictl.ok`stop --timeout 60 ${second}`;
    await crictl.ok`rm ${second}`;
    await becomes(sleepers, "2");
  });

  test("exec works at once, as a stream, on a terminal and with a time limit", async () => {
    await using pod = await runPod();
    const id = await pod.run("main");
    expect(await crictl.ok`exec --sync ${id} hostname`).toBe("pod");
    expect(await crictl.call`exec --sync ${id} sh -c ${"exit 9"}`).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/exited with 9|exit code 9/),
    });
    expect(await crictl.withInput("piped")`exec --interactive ${id} sh -c ${"cat; echo aside >&2"}`).toMatchObject({
      status: 0,
      stdout: "piped",
      stderr: expect.stringContaining("aside\n"),
    });
    await crictl.converses`exec --interactive --tty ${id}`;
    expect((await crictl.call`exec ${id} missing`).stderr).toContain("executable file not found");
    expect((await crictl.call`exec --sync --timeout 2 ${id} tail -f /dev/null`).stderr).toMatch(
      /timed out|timeout|deadline/i,
    );
    await becomes(() => crictl.ok`exec --sync ${id} sh -c ${"ps -o stat,comm | grep -c '^[^Z].*tail' || true"}`, "0");
  });

  test("a container has limits that can be updated, statistics and logs, and exits by itself when stopped", async () => {
    await using pod = await runPod();
    const resources = { memory_limit_in_bytes: 64 * MIB, cpu_period: 100_000, cpu_quota: 50_000 };
    const id = await pod.run("main", { resources });
    const { pid } = await bunc.json`state ${id}`;
    await logsReach(id, "started\n");
    expect(limitsOf(pid)).toMatchObject({ memory: 64 * MIB, cpuQuota: 50_000 });
    await crictl.ok`update --memory ${48 * MIB} --cpu-period 100000 --cpu-quota 150000 ${id}`;
    expect(limitsOf(pid)).toMatchObject({ memory: 48 * MIB, cpuQuota: 150_000 });

    const [{ cpu, memory }] = (await crictl.json`stats --output json ${id}`).stats;
    expect(Number(cpu.usageCoreNanoSeconds.value)).toBeGreaterThan(0);
    expect(Number(memory.workingSetBytes.value)).toBeWithin(1, 48 * MIB);

    await crictl.ok`stop --timeout 60 ${id}`;
    expect((await exited(id)).exitCode).toBe(3);
    await crictl.ok`rm ${id}`;
    await becomes(async () => (await bunc.ok`list --quiet`).includes(id), false);
  });

  test("a container that outgrows its memory exits with 137", async () => {
    await using pod = await runPod();
    const resources = { memory_limit_in_bytes: 16 * MIB, memory_swap_limit_in_bytes: 16 * MIB };
    const id = await pod.run("hog", {
      resources,
      command: ["dd", "if=/dev/zero", "of=/dev/null", "bs=64M", "count=1"],
    });
    expect((await exited(id)).exitCode).toBe(137);
  });

  test("a container that cannot be executed exits with 255, and its logs say why", async () => {
    await using pod = await runPod();
    for (const tty of [false, true]) {
      const id = await pod.run(`text-${tty}`, { command: [UNEXECUTABLE], tty });
      expect(await exited(id)).toMatchObject({ exitCode: 255, reason: "Error" });
      const { stdout, stderr } = await crictl.call`logs ${id}`;
      expect(stdout + stderr).toContain(EXPLANATION);
    }
  });

  test("stopping a container in the node's pid namespace ends all of its processes", async () => {
    await using pod = await runPod(NAMESPACE.NODE);
    const id = await pod.run("main");
    await logsReach(id, "started\n");
    await crictl.ok`stop --timeout 60 ${id}`;
    expect((await exited(id)).exitCode).toBe(3);
  });

  test("nothing is left of containers that were never started, or could not be", async () => {
    await using pod = await runPod();
    await crictl.ok`rm ${await pod.create("removed")}`;
    await pod.create("abandoned");
    await expect(pod.run("missing", { command: ["missing"] })).rejects.toThrow("executable file not found");
  });

  test("pods run on through a restart and a crash of the server", async () => {
    await using pod = await runPod();
    const id = await pod.run("main");
    const { pid } = await bunc.json`state ${id}`;
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      await daemon.stop(signal);
      await daemon.start();
      expect((await status(id)).state).toBe("CONTAINER_RUNNING");
      expect(await bunc.json`state ${id}`).toMatchObject({ status: "running", pid });
      expect(await crictl.ok`exec --sync ${id} hostname`).toBe("pod");
    }
    expect((await exited(await pod.run("late", { command: ["true"] }))).exitCode).toBe(0);
    await crictl.ok`stop --timeout 60 ${id}`;
    expect((await exited(id)).exitCode).toBe(3);
  });
}
