import { afterAll, beforeAll, describe, expect } from "bun:test";
import * as fs from "node:fs";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { join } from "node:path";
import { hasSystemd, testIf } from "../support/host.ts";
import { readOrEmpty } from "../support/sandbox.ts";
import { CNI_PLUGINS, cniDirectory, crictlAt, criTests } from "./support/cri.ts";
import { EXPLANATION, IMAGE, imageArchive, UNEXECUTABLE } from "./support/image.ts";
import { buncAt, expectNothingLeft, isFrozen, limitsOf, parentOf } from "./support/observe.ts";
import { becomes, Client, Daemon, runsAll, scratch } from "./support/program.ts";

const MIB = 1024 * 1024;
const NAMESPACE = "k8s.io";
const ROOT = "/run/containerd/bunc";
const STATE_ROOT = `${ROOT}/${NAMESPACE}`;
const test = testIf(runsAll, "--all in the guest");

const directory = scratch("containerd");
const path = (name) => join(directory, name);
const socket = path("containerd.sock");
const ctr = new Client(["ctr", "--address", socket, "--namespace", NAMESPACE], {
  CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS: "1",
});
const crictl = crictlAt(socket);
const hasCrictl = Boolean(Bun.which("crictl"));
const bunc = buncAt(STATE_ROOT);
const daemon = new Daemon(
  [
    "containerd",
    "--config",
    path("config.toml"),
    "--address",
    socket,
    "--root",
    path("root"),
    "--state",
    path("state"),
  ],
  path("log"),
  async () => (fs.existsSync(socket) && hasCrictl ? crictl.call`ps` : ctr.call`version`),
);

/** The example for this version of containerd, and what the test machine needs besides. */
function settings() {
  const isLegacy = / v?1\./.test(Bun.spawnSync(["containerd", "--version"]).stdout.toString());
  const example = join(
    import.meta.dir,
    "../../docs/examples/containerd",
    isLegacy ? "config-legacy.toml" : "config.toml",
  );
  const plugin = `plugins."io.containerd.${isLegacy ? "grpc.v1.cri" : "cri.v1.runtime"}"`;
  const sandboxImage = isLegacy
    ? "sandbox_image = "
    : '[plugins."io.containerd.cri.v1.images".pinned_images]\nsandbox = ';
  return `${fs.readFileSync(example, "utf8").replace("SystemdCgroup = true", `SystemdCgroup = ${hasSystemd}`)}
    [${plugin}]
    restrict_oom_score_adj = true
    ${isLegacy ? `cni.bin_dir = "${CNI_PLUGINS}"` : `cni.bin_dirs = ["${CNI_PLUGINS}"]`}
    cni.conf_dir = "${cniDirectory("containerd0", "10.86.0.0/24")}"
    ${sandboxImage}"${IMAGE}"
    [${plugin}.containerd]
    default_runtime_name = "bunc"`;
}

/** Asks the daemon itself to delete a task: ctr, as every user of the Go client, first insists that it has stopped. */
async function deleteThroughApi(id) {
  const session = connectHttp2("http://localhost", { createConnection: () => connect(socket) });
  const request = session.request({
    ":method": "POST",
    ":path": "/containerd.services.tasks.v1.Tasks/Delete",
    "content-type": "application/grpc",
    "containerd-namespace": NAMESPACE,
  });
  // A gRPC frame around a protobuf message whose first field is the ID.
  request.end(Buffer.concat([Buffer.from([0, 0, 0, 0, id.length + 2, 0x0a, id.length]), Buffer.from(id)]));
  const headers = await new Promise((resolve, reject) => request.on("response", resolve).on("error", reject));
  session.destroy();
  return headers["grpc-message"];
}

beforeAll(async () => {
  if (!runsAll) return;
  fs.writeFileSync(path("config.toml"), settings());
  await daemon.start();
  await ctr.ok`images import ${imageArchive()}`;
});
afterAll(() => daemon.stop());

describe("containerd", () => {
  const runtime = ["--runc-binary", "/usr/bin/bunc", "--runc-root", ROOT];
  const cgroup = (id) => (hasSystemd ? ["--runc-systemd-cgroup", "--cgroup", `system.slice::${id}`] : []);

  async function detached(id, ...flags) {
    await ctr.ok`run --detach ${runtime} ${cgroup(id)} --log-uri ${`file://${path(id)}`} ${flags} ${IMAGE} ${id}`;
    await becomes(() => readOrEmpty(path(id)).includes("started"), true);
    return bunc.json`state ${id}`;
  }

  /** ctr gives up after `create` if it cannot write the pid file. */
  async function abandoned(id) {
    await ctr.call`run --detach --null-io ${runtime} ${cgroup(id)} --pid-file /nonexistent/pid ${IMAGE} ${id}`;
    const state = await bunc.json`state ${id}`;
    expect(state.status).toBe("created");
    return state;
  }

  async function removed(id) {
    await becomes(() => ctr.ok`tasks list --quiet`, "");
    await ctr.ok`containers delete ${id}`;
    await expectNothingLeft(STATE_ROOT);
  }

  test("run passes streams, a terminal and the status, and says what cannot run", async () => {
    const script = "echo out; echo err >&2; exit 5";
    expect(await ctr.call`run --rm ${runtime} ${IMAGE} task-streams sh -c ${script}`).toEqual({
      status: 5,
      stdout: "out\n",
      stderr: "err\n",
    });
    await ctr.converses`run --rm --tty ${runtime} ${IMAGE} task-terminal`;
    const { stderr } = await ctr.call`run --rm ${runtime} ${IMAGE} task-missing missing`;
    expect(stderr).toMatch(/OCI runtime create failed: .*executable file not found/);
    await expectNothingLeft(STATE_ROOT);
  });

  test("a task that cannot be executed exits with 255, and its output says why", async () => {
    expect(await ctr.call`run --rm ${runtime} ${IMAGE} task-text ${UNEXECUTABLE}`).toEqual({
      status: 255,
      stdout: "",
      stderr: `${EXPLANATION}\n`,
    });
    await expectNothingLeft(STATE_ROOT);
  });

  testIf(runsAll && Bun.which("runc"), "runc, and --all in the guest")(
    "a task of runc runs on beside one of bunc, and neither runtime sees the other's",
    async () => {
      const runcRoot = `/run/containerd/runc/${NAMESPACE}`;
      await ctr.ok`run --detach --null-io ${IMAGE} task-runc`;
      const { id } = await detached("task-bunc");
      const runc = new Client(["runc", "--root", runcRoot]);
      expect(await runc.call`list --quiet`).toEqual({ status: 0, stdout: "task-runc\n", stderr: "" });
      expect(await bunc.call`list --quiet`).toEqual({ status: 0, stdout: `${id}\n`, stderr: "" });
      expect((await buncAt(runcRoot).call`delete --force task-runc`).stderr).toContain("belongs to runc");
      expect(await ctr.ok`tasks exec --exec-id one task-runc echo alive`).toBe("alive");
      await ctr.ok`tasks delete --force task-runc ${id}`;
      await ctr.ok`containers delete task-runc`;
      await removed(id);
    },
  );

  test("a task takes exec, ps, metrics, pause, resume, kill and delete", async () => {
    const { id, pid } = await detached("task-main", "--memory-limit", 64 * MIB, "--cpus", 0.5, "--seccomp");
    expect(limitsOf(pid)).toMatchObject({ memory: 64 * MIB, cpuQuota: 50_000 });
    expect(await ctr.call`tasks exec --exec-id one ${id} sh -c ${"grep Seccomp: /proc/self/status; exit 9"}`).toEqual({
      status: 9,
      stdout: "Seccomp:\t2\n",
      stderr: "",
    });
    await ctr.converses`tasks exec --exec-id two --tty ${id}`;
    expect(await ctr.ok`tasks ps ${id}`).toMatch(new RegExp(`^${pid} `, "m"));
    expect(await ctr.ok`tasks metrics ${id}`).toMatch(/pids.(current|usage) +2\b/);

    await ctr.ok`tasks pause ${id}`;
    expect(isFrozen(pid)).toBe(true);
    await ctr.ok`tasks resume ${id}`;
    expect(isFrozen(pid)).toBe(false);

    await ctr.ok`tasks kill ${id}`;
    await becomes(async () => (await ctr.ok`tasks list`).endsWith("STOPPED"), true);
    expect((await ctr.call`tasks delete ${id}`).stderr).toContain("exit code 3");
    await removed(id);
  });

  describe("leaves nothing of a task", () => {
    test("that is paused", async () => {
      const { id } = await detached("task-paused");
      await ctr.ok`tasks pause ${id}`;
      await ctr.ok`tasks delete --force ${id}`;
      await removed(id);
    });

    test("that was never started", async () => {
      const { id } = await abandoned("task-abandoned");
      await ctr.ok`tasks delete --force ${id}`;
      await removed(id);
    });

    test("that bunc refused to delete because it was not stopped", async () => {
      const { id } = await abandoned("task-refused");
      expect(await deleteThroughApi(id)).toContain("--force");
      expect(await ctr.ok`tasks list`).toEndWith("CREATED");
      await ctr.ok`tasks delete --force ${id}`;
      await removed(id);
    });

    test("whose shim died, before the start or after it", async () => {
      for (const launch of [abandoned, detached]) {
        const { id, pid } = await launch(`task-${launch.name}_orphan`);
        process.kill(parentOf(pid), "SIGKILL");
        await removed(id);
      }
    });

    test("whose bundle is gone, though that is the directory that bunc is called in", async () => {
      const { id, pid, bundle } = await detached("task-homeless");
      expect(fs.readlinkSync(`/proc/${parentOf(pid)}/cwd`)).toBe(bundle);
      await new Client(["umount"]).ok`${join(bundle, "rootfs")}`;
      fs.rmSync(bundle, { recursive: true });
      await ctr.ok`tasks delete --force ${id}`;
      await removed(id);
    });
  });
});

describe("containerd's CRI", () => {
  const available = hasCrictl && runsAll;
  criTests(testIf(available, "crictl on PATH, and --all in the guest"), { crictl, daemon, stateRoot: STATE_ROOT });
});
