/** Who is told of a failure between `start` and `execve`: the caller of `start`, or an engine that monitors the container. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { testIf } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { descriptorSocket, readUntil } from "../../support/terminal.ts";

const test = testIf(Bun.which("perl"), "perl");

const EXPLANATION = "process.args[0]: exec /script: exec format error (the file is no ELF program, and has no #! line)";

function unexecutable(manager?) {
  const box = new Sandbox();
  box.write(join(box.rootfs, "script"), "echo no interpreter\n", 0o755);
  box.config.process.args = ["/script"];
  if (manager) box.config.annotations = { "io.container.manager": manager };
  return box;
}

/** Creates and starts the container from a subreaper called `name`, and returns all that such a monitor gets to see. */
function monitored(box, { name = "monitor", before = "" } = {}) {
  box.saveConfig();
  const bunc = box.commandLine([]).join(" ");
  const [logs, errors, pidFile] = ["logs", "errors", "pid"].map((file) => box.path(file));
  const PR_SET_CHILD_SUBREAPER = 36;
  const monitor = `
    syscall(${process.arch === "x64" ? 157 : 167}, ${PR_SET_CHILD_SUBREAPER}, 1);
    system("${bunc} create -b ${box.bundle} --pid-file ${pidFile} ${box.id} >/dev/null 2>${logs}") == 0 or die;
    my $start = system("${before} ${bunc} --log-format json start ${box.id} 2>${errors}") >> 8;
    waitpid(\`cat ${pidFile}\`, 0);
    print $start, " ", $? & 127 ? 128 + ($? & 127) : $? >> 8;`;
  const [start, exit] = Bun.spawnSync(["perl", "-e", monitor], { argv0: name })
    .stdout.toString()
    .split(" ")
    .map(Number);
  const { status } = box.state();
  box.ok("delete", box.id);
  const said = readOrEmpty(errors);
  return { start, exit, status, logs: readOrEmpty(logs), said: said ? JSON.parse(said) : undefined };
}

const EXITED = { start: 0, exit: 255, status: "stopped", logs: `bunc: ${EXPLANATION}\n`, said: undefined };
const REFUSED = { start: 1, exit: 1, status: "stopped", logs: "", said: { code: "exec-failed", msg: EXPLANATION } };

test("a direct start fails if execve does, and the container prints nothing", () => {
  using box = unexecutable();
  expect(monitored(box)).toMatchObject(REFUSED);
});

test("a container of Podman or CRI-O starts, explains why it cannot be executed, and exits with 255", () => {
  for (const manager of ["libpod", "cri-o"]) {
    using box = unexecutable(manager);
    box.config.hooks = { poststart: [{ path: "/bin/sh", args: ["sh", "-c", `: >${box.path("poststart")}`] }] };
    expect(monitored(box)).toEqual(EXITED);
    expect(fs.existsSync(box.path("poststart"))).toBe(false);
  }
});

test("the other engines are known by the program that calls, unless the call comes from another session", () => {
  using box = unexecutable();
  for (const name of ["/usr/bin/containerd-shim-runc-v2", "buildah-oci-runtime"]) {
    expect(monitored(box, { name })).toEqual(EXITED);
    expect(monitored(box, { name, before: "setsid --wait" })).toMatchObject(REFUSED);
  }
});

test("run exits with 255 for BuildKit, and otherwise fails as it does for any config", () => {
  using box = unexecutable("libpod");
  expect(box.run()).toMatchObject({ status: 1, stderr: `bunc: ${EXPLANATION}\n` });
  box.wrapper = ["bash", "-c", `exec -a buildkitd bash -c '"$@"; exit' bash "$@"`, "bash"];
  expect(box.run("--keep")).toMatchObject({ status: 255, stderr: `bunc: ${EXPLANATION}\n` });
  box.ok("delete", box.id);
  expect(box.leftovers()).toEqual([]);
});

test("the explanation goes to the container's terminal if it has one", async () => {
  using box = unexecutable("libpod");
  box.config.process.terminal = true;
  using socket = descriptorSocket(box.directory);
  box.create("--console-socket", socket.path);
  using master = socket.take().fd;
  box.ok("start", box.id);
  expect(await readUntil(master, /\n/)).toBe(`bunc: ${EXPLANATION}\r\n`);
});

test("a startContainer hook that fails is explained in the logs, on one line", () => {
  using box = unexecutable("cri-o");
  box.config.hooks = { startContainer: [{ path: "/bin/sh", args: ["sh", "-c", "printf 'a\\n\\033[2J'; exit 3"] }] };
  const logs = "bunc: error running startContainer hook #0: /bin/sh: exit status 3, output: a\\n\\x1b[2J\n";
  expect(monitored(box)).toEqual({ ...EXITED, logs });
});

test("a container whose seccomp filter denies or kills execve ends as exited", () => {
  using box = unexecutable("cri-o").script("true");
  const filter = (action) => ({ defaultAction: "SCMP_ACT_ALLOW", syscalls: [{ names: ["execve"], action }] });
  box.config.linux.seccomp = filter("SCMP_ACT_ERRNO");
  expect(monitored(box)).toEqual({ ...EXITED, logs: "bunc: process.args[0]: exec /bin/sh: operation not permitted\n" });
  box.config.linux.seccomp = filter("SCMP_ACT_KILL_PROCESS");
  expect(monitored(box)).toMatchObject({ start: 0, exit: 159, status: "stopped" });
});

test("a failure that the container cannot print is a warning for Podman, and an error for the others", () => {
  const filter = (name, action) => ({ defaultAction: "SCMP_ACT_ALLOW", syscalls: [{ names: [name], action }] });
  const faults = {
    "exec format error": (box) => (box.config.linux.seccomp = filter("read", "SCMP_ACT_ERRNO")),
    "seccomp agent": (box) =>
      (box.config.linux.seccomp = { ...filter("getuid", "SCMP_ACT_NOTIFY"), listenerPath: box.path("missing") }),
    "poststart hook": (box) => (box.script("sleep 1000").config.hooks = { poststart: [{ path: "/bin/false" }] }),
  };
  for (const [words, spoil] of Object.entries(faults)) {
    for (const [manager, start, level] of [
      ["libpod", 0, "warning"],
      ["cri-o", 1, "error"],
    ]) {
      using box = unexecutable(manager);
      spoil(box);
      const seen = monitored(box);
      expect(seen).toMatchObject({ start, status: "stopped", said: { level, msg: expect.stringContaining(words) } });
      expect(seen.exit).toBeGreaterThan(0);
    }
  }
});
