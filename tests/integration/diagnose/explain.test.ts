/** The cause that an error gives when a container cannot start. */
import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { CgroupSandbox, isHybrid } from "../../support/cgroups.ts";
import { elfFile, ENGINE_PHRASES, NATIVE } from "../../support/elf.ts";
import { inGuest, testIf, testOnHost } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { MAPPED_ROOT, USER, UserSandbox, withUserNamespace } from "../../support/users.ts";

const LOADER = "/lib/ld-absent.so.1";
const NO_LOADER = `no such file or directory (the file needs the ELF loader "${LOADER}", which is missing from the container)`;

const put = (box, path, content, mode = 0o755) => box.write(join(box.rootfs, path), content, mode);

function withBrokenProgram(box) {
  put(box, "app", elfFile({ loader: LOADER }));
  box.config.process.args = ["/app"];
  return box;
}

/** Calls bunc with a JSON log, and returns the one record in it. */
function logged(box, args) {
  const log = box.path(`log.${crypto.randomUUID()}`);
  expect(box.call(["--log", log, "--log-format", "json", ...args]).status).toBeGreaterThan(0);
  return JSON.parse(fs.readFileSync(log, "utf8"));
}

testOnHost("exec says what is wrong with a program, in words that no engine matches", () => {
  using box = new Sandbox();
  box.config.mounts.push({ destination: "/data", source: box.path("data"), options: ["bind", "noexec"] });
  box.write("data/tool", "#!/bin/sh\n", 0o755);
  put(box, "dynamic", elfFile({ loader: LOADER }));
  put(box, "foreign", elfFile({ machine: 258 }));
  put(box, "text-loader", elfFile({ loader: "/plain" }));
  put(box, "object", elfFile({ type: 1 }));
  put(box, "cut", elfFile({}).subarray(0, 70));
  put(box, "python", "#!/usr/bin/python3 -u\n");
  put(box, "nested", "#!/dynamic\n");
  put(box, "loop", "#!/loop\n");
  put(box, "crlf", "#!/bin/sh\r\necho\r\n");
  put(box, "plain", "echo\n".repeat(20));
  put(box, "bin/unset", "#!/bin/sh\n", 0o644);
  put(box, "private", "#!/bin/sh\n", 0o700);
  put(box, "closed/tool", "#!/bin/sh\n");
  fs.chmodSync(join(box.rootfs, "closed"), 0o700);
  fs.symlinkSync("/opt/gone", join(box.rootfs, "dangling"));
  box.detach();

  const cases = [
    [["/dynamic"], "no such file or directory", `ELF loader "${LOADER}", which is missing`],
    [["--cwd=/tmp", "../dynamic"], "no such file or directory", LOADER],
    [["/foreign"], "exec format error", `is built for LoongArch, and this host is ${NATIVE.name}`],
    [["/text-loader"], "corrupted shared library", `"/plain", which is no ELF file for ${NATIVE.name}`],
    [["/object"], "exec format error", "object file"],
    [["/cut"], "exec format error", "damaged or truncated"],
    [["/python"], "no such file or directory", '#! interpreter "/usr/bin/python3", which is missing'],
    [["/nested"], "no such file or directory", `"/dynamic", which needs the ELF loader "${LOADER}"`],
    [["/loop"], "too many levels of symbolic links", "one script too many"],
    [["/crlf"], "no such file or directory", 'has CRLF line ends, so its #! line names "/bin/sh\\r"'],
    [["/plain"], "exec format error", "has no #! line"],
    [["/bin/unset"], "permission denied", "has no execute bit"],
    [["/data/tool"], "permission denied", "on a mount with the noexec option"],
    [["--user=7:8", "/private"], "permission denied", "by host user 7:8, as it has mode 0700 and owner 0:0"],
    [["--user=7", "/closed/tool"], "permission denied", 'the directory "/closed" cannot be searched'],
    [["/dangling"], "no such file or directory", 'is a link to "/opt/gone", which is missing'],
    [["absent"], "executable file not found in $PATH", 'PATH is "/bin"'],
    [["--env=PATH=/sbin:/bin", "unset"], "not found in $PATH", 'PATH is "/sbin:/bin"; "/bin/unset" has no execute bit'],
    [["--env=PATH=", "sh"], "not found in $PATH", "process.env has no PATH"],
  ];
  for (const [args, phrase, cause] of cases) {
    const line = box.fails("exec", ...args.slice(0, -1), box.id, args.at(-1));
    const explanation = line.split(`${phrase} (`)[1];
    expect(explanation, line).toContain(cause);
    expect(explanation).not.toMatch(ENGINE_PHRASES);
  }
  expect(box.fails("exec", box.id, "/absent")).toEndWith("stat /absent: no such file or directory");
});

testOnHost("an image cannot make the explanation read the host, open a FIFO, or change an engine's exit code", () => {
  using box = new Sandbox();
  const sentinel = box.write("sentinel", "#!/host-secret\n", 0o755);
  fs.symlinkSync(`../../../../../..${sentinel}`, join(box.rootfs, "link"));
  execFileSync("mkfifo", ["-m", "755", join(box.rootfs, "fifo")]);
  put(box, "escape", "#!/link\n");
  put(box, "block", "#!/fifo\n");
  put(box, "phrase", elfFile({ loader: "/permission denied\n\x1b[2J" }));
  box.detach();
  const escape = box.fails("exec", box.id, "/escape");
  expect(escape).toContain("is missing from the container");
  expect(escape).not.toContain("host-secret");
  expect(box.fails("exec", box.id, "/block")).toContain('"/fifo", which is no regular file');
  expect(box.fails("exec", box.id, "/phrase")).toContain('"/permission\\x20denied\\n\\u001b[2J"');
});

testOnHost("run and start explain a program under a filter that kills for any call but write", () => {
  using box = withBrokenProgram(new Sandbox());
  const allowed = { names: ["execve", "write", "exit_group"], action: "SCMP_ACT_ALLOW" };
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_KILL_PROCESS", syscalls: [allowed] };
  expect(logged(box, box.launchArgs("run"))).toMatchObject({
    code: "exec-failed",
    msg: `process.args[0]: exec /app: ${NO_LOADER}`,
  });
  expect(box.leftovers()).toEqual([]);
  expect(box.create().fails("start", box.id)).toEndWith(NO_LOADER);
});

testOnHost("an ordinary user gets the explanations from create, start and exec", () => {
  using box = withBrokenProgram(new UserSandbox());
  box.config.process.args = ["/etc/passwd"];
  expect(box.refused()).toContain("permission denied (the file has no execute bit");
  box.config.process.args = ["/app"];
  box.create();
  expect(box.fails("exec", box.id, "/app")).toEndWith(NO_LOADER);
  expect(box.fails("start", box.id)).toEndWith(NO_LOADER);
});

testOnHost("the directory that a mapped user cannot search or write is named", () => {
  using box = withUserNamespace(new Sandbox());
  const who = `by host user ${MAPPED_ROOT}:${MAPPED_ROOT}, as it has mode`;
  fs.mkdirSync(join(box.rootfs, "srv/closed/inner"), { recursive: true });
  fs.chmodSync(join(box.rootfs, "srv/closed"), 0o700);

  box.config.process.cwd = "/srv/closed/inner";
  expect(box.refused()).toMatch(
    new RegExp(`process.cwd: .*"/srv/closed" cannot be searched ${who} 0700 and owner 0:0`),
  );
  box.config.process.cwd = "/";
  box.config.mounts.push({ destination: "/srv/closed/inner", type: "tmpfs", source: "tmpfs" });
  expect(box.refused()).toMatch(new RegExp(`mounts\\[4\\].*"/srv/closed" cannot be searched ${who} 0700`));
  box.config.mounts[4].destination = "/srv/new/deeper";
  expect(box.refused()).toMatch(new RegExp(`mounts\\[4\\].*"/srv" cannot be written ${who} 0755`));
  fs.chownSync(box.rootfs, 0, 0);
  fs.chmodSync(box.rootfs, 0o700);
  expect(box.refused()).toMatch(new RegExp(`root.path: .*cannot be searched ${who} 0700`));
});

testOnHost("the directory that keeps an ordinary user from a root or a bind's source is named", () => {
  using box = new UserSandbox();
  fs.mkdirSync(box.path("closed/inner"), { recursive: true, mode: 0o700 });
  const cause = `the directory "${box.path("closed")}" cannot be searched by host user ${USER.uid}:${USER.gid}`;
  box.config.mounts.unshift({ destination: "/mnt", source: box.path("closed/inner"), options: ["bind"] });
  expect(box.refused()).toMatch(new RegExp(`mounts\\[0\\].*${cause}`));
  box.config.root.path = box.path("closed/inner");
  expect(box.refused()).toMatch(new RegExp(`root.path: .*${cause}`));
});

test("a memory or pids limit that is too small to start is named", () => {
  using box = new Sandbox();
  for (const limit of inGuest ? [16_384] : [1, 4096, 16_384]) {
    box.config.linux.resources = { memory: { limit, swap: limit } };
    expect(box.fails(...box.launchArgs("run"))).toMatch(/linux\.resources\.memory\.limit.*(too low|too little)/);
  }
  box.config.linux.resources = { pids: { limit: 1 } };
  box.config.hooks = { createContainer: [{ path: "/bin/true" }] };
  expect(logged(box, box.launchArgs("create"))).toMatchObject({
    code: "hook-failed",
    msg: expect.stringContaining("linux.resources.pids.limit is 1, and a hook in the container needs at least 2"),
  });
  expect(box.leftovers()).toEqual([]);
});

testIf(isHybrid, "a unified hierarchy without controllers")("a controller that is not delegated is named", () => {
  using box = new CgroupSandbox("v2").limit({ pids: { limit: 5 } });
  expect(box.refused()).toMatch(/pids\.limit: the pids cgroup controller is not available in .*Delegate=pids/);
});

testIf(availableParallelism() > 1, "two CPUs")("SCHED_DEADLINE on some of the CPUs names the cpuset", () => {
  using box = new Sandbox();
  box.config.linux.resources = { cpu: { cpus: "0" } };
  box.config.process.scheduler = { policy: "SCHED_DEADLINE", runtime: 1e6, deadline: 9e7, period: 1e8 };
  expect(box.refused()).toMatch(/process\.scheduler: .*linux\.resources\.cpu\.cpus allows only 0 of 0-/);
});

testOnHost("a hook of any kind that fails is named, with its exit status and the end of its output", () => {
  using box = new Sandbox();
  for (const kind of ["prestart", "createRuntime", "createContainer", "startContainer", "poststart"]) {
    box.config.hooks = { [kind]: [{ path: "/bin/sh", args: ["sh", "-c", "seq 9999; echo last words >&2; exit 7"] }] };
    const { code, msg } = logged(box, box.launchArgs("run"));
    expect(code).toBe("hook-failed");
    expect(msg).toStartWith(`error running ${kind} hook #0: /bin/sh: exit status 7, output: `);
    expect(msg).toEndWith("9999\nlast words");
    box.config.hooks = { [kind]: [{ path: "/absent" }] };
    expect(logged(box, box.launchArgs("run")).code).toBe("hook-failed");
  }
});

testOnHost("errors have a code in the JSON log, also those in the global flags themselves", () => {
  using box = new Sandbox();
  for (const args of [["--bogus", "list"], ["--rootless=maybe", "list"], ["--debug=maybe"], ["--root"], ["bogus"]]) {
    expect(logged(box, args)).toMatchObject({ level: "error", code: "usage" });
  }
  for (const args of [
    ["--bogus", "value"],
    ["--log", box.path("absent/log")],
  ]) {
    expect(JSON.parse(box.bunc(...args, "--log-format=json", "list").stderr).code).toBe("usage");
  }
  expect(logged(box, ["state", "absent"]).code).toBe("not-found");
  box.create();
  expect(logged(box, box.launchArgs("create")).code).toBe("already-exists");
  expect(logged(box, ["delete", box.id]).code).toBe("wrong-state");
  box.ok("delete", "--force", box.id);
  box.config.mounts.push({ destination: "/mnt", type: "bind", source: box.directory });
  expect(logged(box, box.launchArgs("create"))).toMatchObject({
    code: "invalid-config",
    msg: expect.stringMatching(/mounts\[4\]\.options: .*add "bind" or "rbind"/),
  });
  box.config.mounts[4] = { destination: "/mnt", source: box.path("absent"), options: ["bind"] };
  expect(logged(box, box.launchArgs("create")).code).toBe("setup-failed");
});

testOnHost("--debug shows the steps of the front end and of the init, with their durations", () => {
  using box = new Sandbox();
  box.config.linux.namespaces.push({ type: "time" });
  box.config.linux.timeOffsets = { monotonic: { secs: 1_000_000 } };
  box.config.hooks = { createContainer: [{ path: "/bin/sleep", args: ["sleep", "0.2"] }] };
  const stepsOf = (args) => {
    const { status, stderr } = box.call(["--debug", "--log-format=json", ...args]);
    expect(status).toBe(0);
    return Object.fromEntries([...stderr.matchAll(/"msg":"(.*): ([\d.]+) ms"/g)].map(([, name, ms]) => [name, +ms]));
  };
  const steps = stepsOf(box.launchArgs("run", "--detach"));
  expect(steps).toContainKeys(["step: read the config", "step: make the cgroup", "init step: mounts[0] (/proc)"]);
  expect(steps["init step: run the createContainer hooks"]).toBeGreaterThan(200);
  expect(steps["step: wait for the init"]).toBeGreaterThan(200);
  expect(Math.max(...Object.values(steps))).toBeLessThan(30_000);
  expect(stepsOf(["exec", box.id, "true"])).toContainKeys(["init step: drop privileges", "step: plan the process"]);
});
