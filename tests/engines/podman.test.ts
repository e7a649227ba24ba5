import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { inGuest, testIf } from "../support/host.ts";
import { readOrEmpty } from "../support/sandbox.ts";
import { EXPLANATION, IMAGE, UNEXECUTABLE } from "./support/image.ts";
import { expectNothingLeft, isFrozen, limitsOf, parentOf } from "./support/observe.ts";
import { Podman } from "./support/podman.ts";
import { becomes, Client, runsAll, scratch } from "./support/program.ts";

const MIB = 1024 * 1024;
const slowTest = testIf(runsAll, "--all in the guest");

describe.each(["rootful", "rootless"])("Podman, %s", (mode) => {
  const podman = new Podman(mode === "rootless");
  const { bunc, hasCgroups } = podman;
  const cgroups = "cgroups, which a user gets only on cgroup v2 with systemd";
  const nothingLeft = () => expectNothingLeft(podman.stateRoot);
  const run = ["run", "--rm", "--network", "none"];

  beforeAll(() => podman.loadImage());
  afterAll(() => runsAll && podman.ok`rm --all --force --time 0`);

  describe("a detached container", () => {
    const volume = scratch("volume");
    let id;
    const pid = async () => (await bunc.json`state ${id}`).pid;

    beforeAll(async () => {
      const limits = hasCgroups ? ["--memory", "64m", "--cpus", "0.5", "--pids-limit", "50"] : [];
      id = await podman.ok`run --detach --network none --read-only --hostname box ${limits}
        --volume ${volume}:/data --volume ${volume}:/view:ro --volume named:/named
        --health-cmd ${"test -e /data/healthy"} --health-interval disable ${IMAGE}`;
    });

    afterAll(async () => {
      await podman.ok`rm --force --time 0 ${id}`;
      await nothingLeft();
    });

    test("has its volumes, a read-only root and a seccomp filter, and exec passes streams and status", async () => {
      const script = `cat >/data/in; touch /named/file /tmp/file /view/file /file
        hostname; echo $GREETING; grep Seccomp: /proc/1/status /proc/self/status; exit 9`;
      const result = await podman.withInput("piped")`exec --interactive --env GREETING=hi ${id} sh -c ${script}`;
      expect(result).toEqual({
        status: 9,
        stdout: "box\nhi\n/proc/1/status:Seccomp:\t2\n/proc/self/status:Seccomp:\t2\n",
        stderr: "touch: /view/file: Read-only file system\ntouch: /file: Read-only file system\n",
      });
      expect(readOrEmpty(join(volume, "in"))).toBe("piped");
      expect(fs.statSync(join(volume, "in")).uid).toBe(podman.uid);
    });

    testIf(hasCgroups, cgroups)("has its limits, and update changes them", async () => {
      expect(limitsOf(await pid())).toEqual({ memory: 64 * MIB, cpuQuota: 50_000, pids: 50 });
      await podman.ok`update --memory 96m --memory-swap 192m --cpus 1.5 ${id}`;
      expect(limitsOf(await pid())).toMatchObject({ memory: 96 * MIB, cpuQuota: 150_000 });
    });

    testIf(hasCgroups, cgroups)("can be paused and unpaused", async () => {
      const init = await pid();
      await podman.ok`pause ${id}`;
      expect(isFrozen(init)).toBe(true);
      await podman.ok`unpause ${id}`;
      expect(isFrozen(init)).toBe(false);
    });

    testIf(hasCgroups && runsAll, hasCgroups ? "--all in the guest" : cgroups)("shows in stats", async () => {
      const [stats] = await podman.json`stats --no-stream --format json ${id}`;
      expect(stats.pids).toBe("2");
      expect(stats.mem_usage).toMatch(/^[1-9][\d.]*[kM]B \/ (67.11|100.7)MB$/);
    });

    slowTest("shows in logs and top", async () => {
      await becomes(() => podman.call`logs ${id}`, { status: 0, stdout: "started\n", stderr: "warning\n" });
      expect(await podman.ok`top ${id} pid user args`).toMatch(/^1 +root +sh -c.*\n\d+ +root +sleep 10000/m);
    });

    slowTest("exec gives a terminal, another user, and 126 or 127 for what cannot run", async () => {
      await podman.converses`exec --interactive --tty ${id}`;
      expect(await podman.ok`exec --user user --workdir /tmp ${id} sh -c ${"echo $(id -u) $PWD"}`).toBe("1000 /tmp");
      expect((await podman.call`exec ${id} /etc/passwd`).status).toBe(126);
      expect((await podman.call`exec ${id} missing`).status).toBe(127);
    });

    slowTest("its health check fails and then passes", async () => {
      expect(await podman.call`healthcheck run ${id}`).toMatchObject({ status: 1, stdout: "unhealthy\n" });
      fs.writeFileSync(join(volume, "healthy"), "");
      await podman.ok`healthcheck run ${id}`;
    });

    slowTest("restart gives it a new process, and stop lets that exit by itself", async () => {
      const before = await pid();
      await podman.ok`restart --time 60 ${id}`;
      expect(await pid()).not.toBe(before);
      await becomes(() => podman.ok`logs ${id}`, "started\nstopping\nstarted");
      await podman.ok`stop --time 60 ${id}`;
      expect(await podman.ok`wait ${id}`).toBe("3");
    });
  });

  test("run gives a terminal", async () => {
    await podman.converses`${run} --interactive --tty ${IMAGE}`;
    await nothingLeft();
  });

  slowTest("run passes streams and status, under --init", async () => {
    const script = "cat; cat /proc/1/comm >&2; exit 5";
    const result = await podman.withInput("piped")`${run} --interactive --init ${IMAGE} sh -c ${script}`;
    expect(result).toEqual({ status: 5, stdout: "piped", stderr: "podman-init\n" });
  });

  slowTest("run exits with 126 or 127 for what cannot run, and leaves nothing", async () => {
    const because = (reason) => expect.stringMatching(reason);
    expect(await podman.call`${run} ${IMAGE} /etc/passwd`).toMatchObject({ status: 126, stderr: because(/denied/) });
    expect(await podman.call`${run} ${IMAGE} missing`).toMatchObject({ status: 127, stderr: because(/not found/) });
    await nothingLeft();
  });

  describe("a container that cannot be executed", () => {
    const outcome = (id) => podman.ok`inspect --format ${"{{.State.Status}} {{.State.ExitCode}}"} ${id}`;
    async function logLines(id) {
      const { stdout, stderr } = await podman.call`logs ${id}`;
      return (stdout + stderr).trim().split(/\r*\n/);
    }

    slowTest("exits with 255 and says why, also on a terminal, and can be started again", async () => {
      for (const flags of [[], ["--tty"]]) {
        const id = await podman.ok`run --detach --network none ${flags} ${IMAGE} ${UNEXECUTABLE}`;
        await becomes(() => outcome(id), "exited 255");
        expect(await logLines(id)).toEqual([EXPLANATION]);
        await podman.ok`start ${id}`;
        await becomes(() => outcome(id), "exited 255");
        expect(await logLines(id)).toEqual([EXPLANATION, EXPLANATION]);
        await podman.ok`rm ${id}`;
      }
      const attached = await podman.call`${run} ${IMAGE} ${UNEXECUTABLE}`;
      expect(attached).toEqual({ status: 255, stdout: "", stderr: `${EXPLANATION}\n` });
      await nothingLeft();
    });

    slowTest("is restarted as its policy says", async () => {
      const id = await podman.ok`run --detach --network none --restart on-failure:2 ${IMAGE} ${UNEXECUTABLE}`;
      await becomes(() => logLines(id), Array(3).fill(EXPLANATION));
      await becomes(() => outcome(id), "exited 255");
      await podman.ok`rm ${id}`;
      await nothingLeft();
    });

    slowTest("fails a build with its status", async () => {
      const context = scratch("context");
      fs.writeFileSync(join(context, "Containerfile"), `FROM ${IMAGE}\nRUN ["${UNEXECUTABLE}"]\n`);
      const { stderr } = await podman.call`build --pull-never --network host ${context}`;
      expect(stderr).toContain(EXPLANATION);
      expect(stderr).toContain("exit status 255");
      await nothingLeft();
    });
  });

  slowTest("a container whose startContainer or poststart hook fails ends as exited", async () => {
    for (const [stage, code] of Object.entries({ startContainer: 255, poststart: 137 })) {
      const hooks = scratch("hooks");
      const hook = { version: "1.0.0", hook: { path: "/bin/false" }, when: { always: true }, stages: [stage] };
      fs.writeFileSync(join(hooks, "fail.json"), JSON.stringify(hook));
      const started = await podman.call`--hooks-dir ${hooks} run --detach --network none ${IMAGE}`;
      const id = started.stdout.trim();
      await becomes(
        () => podman.ok`inspect --format ${"{{.State.Status}} {{.State.ExitCode}}"} ${id}`,
        `exited ${code}`,
      );
      expect(started.stderr + (await podman.call`logs ${id}`).stderr).toContain(`error running ${stage} hook #0`);
      await podman.ok`rm ${id}`;
    }
    await nothingLeft();
  });

  slowTest("a container that is killed exits with 137, also in the host's pid namespace", async () => {
    for (const namespace of hasCgroups ? ["private", "host"] : ["private"]) {
      const id = await podman.ok`run --detach --network none --pid ${namespace} ${IMAGE}`;
      await podman.ok`kill ${id}`;
      expect(await podman.ok`wait ${id}`).toBe("137");
      await podman.ok`rm ${id}`;
    }
    await nothingLeft();
  });

  testIf(hasCgroups && runsAll, hasCgroups ? "--all in the guest" : cgroups)(
    "a container that outgrows its memory exits with 137",
    async () => {
      const hog = ["dd", "if=/dev/zero", "of=/dev/null", "bs=64M", "count=1"];
      expect((await podman.call`${run} --memory 16m --memory-swap 16m ${IMAGE} ${hog}`).status).toBe(137);
    },
  );

  slowTest("--privileged lifts the filter and the masks, and lets the container mount", async () => {
    const script = "mount -t tmpfs none /tmp && grep Seccomp: /proc/1/status && ! grep ' /proc/' /proc/mounts";
    expect(await podman.ok`${run} --privileged ${IMAGE} sh -c ${script}`).toBe("Seccomp:\t0");
  });

  slowTest("--cgroups=disabled leaves the container in its caller's cgroup", async () => {
    const cgroup = await podman.ok`${run} --cgroups disabled --cgroupns host ${IMAGE} cat /proc/1/cgroup`;
    expect(cgroup).not.toMatch(/libpod-[0-9a-f]{64}/);
    expect(cgroup).toMatch(/^0::\//m);
  });

  slowTest("a user namespace maps the container's user to the owner of what it writes", async () => {
    const volume = scratch("volume");
    const map = "0:4000000:65536";
    const [flags, inside, outside] =
      mode === "rootless"
        ? [["--userns", "keep-id"], podman.uid, podman.uid]
        : [["--uidmap", map, "--gidmap", map], 0, 4_000_000];
    const id = await podman.ok`run --detach --network none ${flags} --volume ${volume}:/data ${IMAGE}`;
    expect(await podman.ok`exec ${id} sh -c ${"touch /data/file; id -u"}`).toBe(String(inside));
    expect(fs.statSync(join(volume, "file")).uid).toBe(outside);
    await podman.ok`rm --force --time 0 ${id}`;
    await nothingLeft();
  });

  slowTest("a pod's containers share its namespaces, and are reached over a bridge", async () => {
    const subnet = mode === "rootful" ? "10.98.0" : "10.99.0";
    await podman.ok`network create --disable-dns --subnet ${subnet}.0/24 bridged`;
    await podman.ok`pod create --name pod --network bridged --ip ${subnet}.9 --share net,ipc,uts,pid`;
    await podman.ok`run --detach --pod pod ${IMAGE} httpd -f -h /etc`;
    const fetch = (host) => `until wget -qO- http://${host}/group 2>/dev/null; do sleep 0.1; done`;
    expect(await podman.ok`run --rm --pod pod ${IMAGE} sh -c ${`hostname; ps -o comm; ${fetch("127.0.0.1")}`}`).toMatch(
      /^pod\n.*catatonit.*httpd.*root:x:0:/s,
    );
    const page = await podman.ok`run --rm --network bridged ${IMAGE} sh -c ${fetch(`${subnet}.9`)}`;
    expect(page).toStartWith("root:x:0:");
    await podman.ok`pod rm --force --time 0 pod`;
    await nothingLeft();
  });

  slowTest("build runs its steps with bunc, and stops at one that fails", async () => {
    const context = scratch("context");
    const build = (step) => {
      fs.writeFileSync(join(context, "Containerfile"), `FROM ${IMAGE}\nUSER user\nRUN ${step}\n`);
      return podman.call`build --pull-never --network host --tag built --volume ${context}:/context ${context}`;
    };
    const building = build("id -u >/tmp/built; touch /context/begun; until [ -e /context/seen ]; do sleep 0.1; done");
    await becomes(() => fs.existsSync(join(context, "begun")), true);
    const containers = await bunc.ok`list --quiet`;
    fs.writeFileSync(join(context, "seen"), "");
    expect(await building).toMatchObject({ status: 0 });
    expect(containers).toStartWith("buildah");
    expect(await podman.ok`${run} localhost/built cat /tmp/built`).toBe("1000");
    expect((await build("exit 4")).stderr).toContain("exit status 4");
    await nothingLeft();
  });

  // Buildah cleans up with a plain `delete`, which the specification does not allow for a created container.
  testIf(runsAll && mode === "rootful", "root, and --all in the guest")(
    "a build whose network fails leaves a created container, which delete --force removes",
    async () => {
      const context = scratch("context");
      fs.writeFileSync(join(context, "Containerfile"), `FROM ${IMAGE}\nRUN true\n`);
      expect((await podman.call`build --pull-never --network missing ${context}`).stderr).toContain("not found");
      const [{ id, status, bundle }] = await bunc.json`list --format json`;
      expect({ status, hasBundle: fs.existsSync(bundle) }).toEqual({ status: "created", hasBundle: false });
      await bunc.ok`delete --force ${id}`;
      await nothingLeft();
    },
  );

  testIf(inGuest && mode === "rootful", "root, and the guest's CRIU")(
    "a container goes on where it was after checkpoint and restore",
    async () => {
      const volume = scratch("volume");
      const script = "n=0; while :; do n=$((n + 1)); echo $n >>/data/counts; sleep 0.2; done";
      const counts = () => readOrEmpty(join(volume, "counts")).split("\n").slice(0, -1).map(Number);
      const id = await podman.ok`run --detach --volume ${volume}:/data ${IMAGE} sh -c ${script}`;
      await becomes(() => counts().length > 0, true);
      await podman.ok`container checkpoint ${id}`;
      await nothingLeft();
      const reached = counts().length;
      await podman.ok`container restore ${id}`;
      await becomes(() => counts().length > reached, true);
      expect(await podman.ok`exec ${id} ip -o -4 address show eth0`).toContain("inet 10.88.");
      await podman.ok`rm --force --time 0 ${id}`;
      expect(counts()).toEqual(counts().map((_, index) => index + 1));
      await nothingLeft();
    },
  );

  describe("leaves nothing of a container", () => {
    async function created() {
      const id = await podman.ok`create --network none ${IMAGE}`;
      await podman.ok`init ${id}`;
      const state = await bunc.json`state ${id}`;
      expect(state.status).toBe("created");
      return state;
    }

    slowTest("that was never started", async () => {
      await podman.ok`rm ${(await created()).id}`;
      await nothingLeft();
    });

    slowTest("whose monitor died before the start", async () => {
      const { id, pid } = await created();
      process.kill(parentOf(pid), "SIGKILL");
      await podman.call`rm --force --time 0 ${id}`;
      await nothingLeft();
    });

    slowTest("whose bundle is gone", async () => {
      const { id, bundle } = await created();
      await podman.ok`start ${id}`;
      // The bundle holds a mount, but a user's is in a namespace of that user's.
      if (mode === "rootful") await new Client(["umount"]).ok`${join(bundle, "shm")}`;
      fs.rmSync(bundle, { recursive: true });
      await podman.ok`rm --force --time 0 ${id}`;
      await nothingLeft();
    });
  });
});
