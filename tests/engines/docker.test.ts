import { afterAll, beforeAll, describe, expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { cgroupV2, hasSystemd, inGuest, testIf } from "../support/host.ts";
import { EXPLANATION, IMAGE, imageArchive, UNEXECUTABLE } from "./support/image.ts";
import { buncAt, expectNothingLeft, isFrozen, limitsOf } from "./support/observe.ts";
import { becomes, Client, Daemon, scratch } from "./support/program.ts";

const MIB = 1024 * 1024;
const SETTINGS = "/etc/docker/daemon.json";
const available = Boolean(Bun.which("dockerd"));
const test = testIf(available, "dockerd, which the guest has only with --all");
/** An older Docker cannot pass options to the shim, and so keeps every runtime's state in one root. */
const hasOptions =
  available && parseInt(/\d+/.exec(Bun.spawnSync(["dockerd", "--version"]).stdout.toString())[0]) >= 24;

/** The example for this version of Docker, with the cgroup driver that Docker chooses on this machine. */
function example() {
  const file = join(import.meta.dir, "../../docs/examples/docker", hasOptions ? "daemon.json" : "daemon-legacy.json");
  return fs.readFileSync(file, "utf8").replace('"SystemdCgroup": true', `"SystemdCgroup": ${cgroupV2 && hasSystemd}`);
}

describe("Docker", () => {
  const directory = scratch("docker");
  const path = (name) => join(directory, name);
  const host = ["--host", `unix://${path("docker.sock")}`];
  const runcRoot = path("run/runtime-runc/moby");
  const stateRoot = hasOptions ? "/run/docker/runtime-bunc/moby" : runcRoot;
  const bunc = buncAt(stateRoot);
  const docker = new Client(["docker", ...host]);
  const places = ["--data-root", path("data"), "--exec-root", path("run")];
  const command = ["env", "DOCKER_BUILDKIT_RUNC_COMMAND=/usr/bin/bunc", "dockerd", ...host, ...places];
  const daemon = new Daemon(command, path("log"), () => docker.call`version`);
  const run = ["run", "--runtime", "bunc", "--pull", "never"];

  async function detached(...flags) {
    const id = await docker.ok`${run} --detach ${flags} ${IMAGE}`;
    await becomes(() => docker.ok`logs ${id}`, "started");
    return bunc.json`state ${id}`;
  }

  beforeAll(async () => {
    if (!available) return;
    fs.mkdirSync("/etc/docker", { recursive: true });
    fs.writeFileSync(SETTINGS, example());
    await daemon.start();
    await docker.ok`load --input ${imageArchive()}`;
  });
  afterAll(() => daemon.stop());

  test("run passes streams, a terminal and the status, with a volume, a network and --init", async () => {
    const volume = scratch("volume");
    const script = "cat >/data/in; cat /proc/1/comm; ip -o -4 address | grep -c eth0; touch /file; exit 5";
    const flags = ["--rm", "--interactive", "--init", "--read-only", "--volume", `${volume}:/data`];
    expect(await docker.withInput("piped")`${run} ${flags} ${IMAGE} sh -c ${script}`).toEqual({
      status: 5,
      stdout: "docker-init\n1\n",
      stderr: "touch: /file: Read-only file system\n",
    });
    expect(fs.readFileSync(join(volume, "in"), "utf8")).toBe("piped");
    await docker.converses`${run} --rm --interactive --tty ${IMAGE}`;
    await expectNothingLeft(stateRoot);
  });

  testIf(hasOptions, "a Docker that takes annotations")(
    "a recorded profile is one that Docker takes, with runc too",
    async () => {
      await docker.ok`${run} --rm --annotation run.oci.bunc.record-seccomp=1 ${IMAGE} sh -c ${"echo ran | cat"}`;
      const profile = `seccomp=${stateRoot}/@profiles/${fs.readdirSync(`${stateRoot}/@profiles`)[0]}`;
      for (const runtime of ["bunc", "runc"]) {
        const result =
          await docker.call`run --rm --runtime ${runtime} --security-opt ${profile} ${IMAGE} sh -c ${"echo ran | cat; mkdir /a"}`;
        expect(result).toEqual({
          status: 1,
          stdout: "ran\n",
          stderr: expect.stringContaining("'/a': Operation not permitted"),
        });
      }
      await expectNothingLeft(stateRoot);
    },
  );

  testIf(hasOptions && !inGuest, "a Docker that can give BuildKit another runtime, and buildx")(
    "build runs its steps under bunc, which says why one cannot run, and doctor knows that it does",
    async () => {
      const build = (steps) => docker.withInput(`FROM ${IMAGE}\n${steps}`)`buildx build --progress plain --tag built -`;
      expect(await build("RUN echo made >/tmp/file\nUSER user\nRUN id -u >/tmp/user")).toMatchObject({ status: 0 });
      expect(await docker.ok`${run} --rm built cat /tmp/file /tmp/user`).toBe("made\n1000");
      expect((await build("RUN exit 4")).stderr).toContain("exit code: 4");
      const { stderr } = await build(`RUN ["${UNEXECUTABLE}"]`);
      expect([stderr, stderr]).toEqual([
        expect.stringContaining(EXPLANATION),
        expect.stringContaining("exit code: 255"),
      ]);
      expect(await bunc.ok`doctor`).toMatch(/^ok +docker +uses bunc with --runtime bunc, and for builds$/m);
      await expectNothingLeft(stateRoot);
    },
  );

  test("run exits with 126 or 127 for what cannot run, and leaves nothing", async () => {
    expect((await docker.call`${run} --rm ${IMAGE} /etc/passwd`).status).toBe(126);
    expect((await docker.call`${run} --rm ${IMAGE} /etc`).status).toBe(126);
    expect((await docker.call`${run} --rm ${IMAGE} missing`).status).toBe(127);
    expect((await docker.call`${run} --rm ${IMAGE} /bin/missing`).status).toBe(127);
    await expectNothingLeft(stateRoot);
  });

  test("a container that cannot be executed exits with 255, says why in its logs, and is restarted", async () => {
    for (const flags of [[], ["--tty"]]) {
      const id =
        await docker.ok`${run} --detach --network none --restart on-failure:2 ${flags} ${IMAGE} ${UNEXECUTABLE}`;
      const format = "{{.State.Status}} {{.State.ExitCode}} {{.RestartCount}}";
      await becomes(() => docker.ok`inspect --format ${format} ${id}`, "exited 255 2");
      const { stdout, stderr } = await docker.call`logs ${id}`;
      expect((stdout + stderr).trim().split(/\r?\n/)).toEqual(Array(3).fill(EXPLANATION));
      await docker.ok`rm ${id}`;
    }
    await expectNothingLeft(stateRoot);
  });

  testIf(available && Bun.which("runc"), "dockerd and runc")(
    "bunc can be added and made the default while a container of runc runs, and leaves that alone",
    async () => {
      const runc = new Client(["runc", "--root", runcRoot]);
      async function reload(settings, runtime) {
        fs.writeFileSync(SETTINGS, JSON.stringify({ ...settings, "default-runtime": runtime }));
        process.kill(Number(fs.readFileSync("/run/docker.pid", "utf8")), "SIGHUP");
        await becomes(() => docker.ok`info --format {{.DefaultRuntime}}`, runtime);
      }
      await daemon.stop();
      fs.writeFileSync(SETTINGS, "{}");
      await daemon.start();
      const before = await docker.ok`run --detach --network none ${IMAGE}`;
      await reload(JSON.parse(example()), "bunc");
      const after = await docker.ok`run --detach --network none ${IMAGE}`;

      expect(await bunc.ok`list --quiet`).toBe(after);
      expect(await runc.ok`list --quiet`).toBe(before);
      expect(stateRoot === runcRoot).toBe(fs.existsSync(join(runcRoot, after)));
      expect((await buncAt(runcRoot).call`delete --force ${before}`).stderr).toContain("belongs to runc");
      await docker.ok`restart --time 0 ${before}`;
      expect((await runc.json`state ${before}`).status).toBe("running");
      await docker.ok`rm --force ${before} ${after}`;
      await reload(JSON.parse(example()), "runc");
      await expectNothingLeft(stateRoot);
    },
  );

  test("a container takes exec, top, update, pause, restart, stop and rm", async () => {
    const { id, pid } = await detached("--memory", "64m", "--cpus", "0.5", "--pids-limit", "50");
    expect(await docker.withInput("piped")`exec -i --user user ${id} sh -c ${"cat; id -u; exit 9"}`).toEqual({
      status: 9,
      stdout: "piped1000\n",
      stderr: "",
    });
    await docker.converses`exec --interactive --tty ${id}`;
    expect(await docker.ok`top ${id}`).toContain("sleep 10000");

    expect(limitsOf(pid)).toEqual({ memory: 64 * MIB, cpuQuota: 50_000, pids: 50 });
    await docker.ok`update --memory 256m --memory-swap 512m --cpus 1.5 ${id}`;
    expect(limitsOf(pid)).toEqual({ memory: 256 * MIB, cpuQuota: 150_000, pids: 50 });
    await docker.ok`update --pids-limit 60 ${id}`;
    expect(limitsOf(pid)).toEqual({ memory: 256 * MIB, cpuQuota: 150_000, pids: 60 });

    await docker.ok`pause ${id}`;
    expect(isFrozen(pid)).toBe(true);
    await docker.ok`unpause ${id}`;
    expect(isFrozen(pid)).toBe(false);

    await docker.ok`restart --time 60 ${id}`;
    await becomes(() => docker.ok`logs ${id}`, "started\nstopping\nstarted");
    await docker.ok`stop --time 60 ${id}`;
    expect(await docker.ok`wait ${id}`).toBe("3");
    await docker.ok`rm ${id}`;
    await expectNothingLeft(stateRoot);
  });

  test("kill gives 137 for a container that is paused, privileged or in the host's pid namespace", async () => {
    for (const flags of [["--privileged"], ["--pid", "host"]]) {
      const { id } = await detached(...flags);
      await docker.ok`pause ${id}`;
      await docker.ok`kill ${id}`;
      expect(await docker.ok`wait ${id}`).toBe("137");
      await docker.ok`rm ${id}`;
    }
    await expectNothingLeft(stateRoot);
  });
});
