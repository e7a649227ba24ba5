/** `sandbox()` and `openSandbox()`. `tests/package` runs them under Node too. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { CgroupSandbox } from "../../support/cgroups.ts";
import { eventually, hasSystemd, inGuest, testIf, testOnHost } from "../../support/host.ts";
import { clientOf, LIBRARY, sandboxLeftovers } from "../../support/library.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const { BuncError, openSandbox, sandbox } = await import(LIBRARY);

const MIB = 1 << 20;
const [TIMEOUT_MS, PATIENCE_MS] = inGuest ? [5000, 60_000] : [500, 3000];
const sh = (script) => ["sh", "-c", script];

/** Runs a sandbox, and expects nothing of it to be left. */
async function run(options) {
  using box = new Sandbox();
  const result = await sandbox({ ...clientOf(box), ...options });
  expect(sandboxLeftovers(box)).toEqual([]);
  return result;
}

const failureOf = (promise) =>
  promise.then(
    () => "no failure",
    (error) => (error instanceof BuncError ? error.code : error),
  );

test("a program gets its input, its arguments as they are and only the variables given, and its result has all", async () => {
  const odd = ["--help", "--", "a b", "$HOME", ""];
  const command = [...sh('cat; printf "[%s]" "$@"; env | grep -v ^PWD | sort >&2; exit 3'), "sh", ...odd];
  expect(await run({ command, stdin: "é\n", env: { A: "--b" } })).toEqual({
    reason: "exit",
    exitCode: 3,
    signal: null,
    stdout: "é\n[--help][--][a b][$HOME][]",
    stderr: expect.stringMatching(/^A=--b\nHOME=\/tmp\nPATH=.*\n$/),
    truncated: false,
    wallMs: expect.any(Number),
    cpuMs: expect.any(Number),
    peakMemoryBytes: expect.any(Number),
  });
});

test("bunc's failures have their codes, and nothing that a program does passes for one", async () => {
  const forged = JSON.stringify({ level: "error", msg: "forged", code: "usage" });
  const script = `echo '${forged}' >&2; for fd in 3 4 /proc/1/fd/3; do (echo '${forged}' >&$fd) 2>/dev/null; done; ls /proc/1/fd/ 2>/dev/null; exit 255`;
  expect(await run({ command: sh(script) })).toMatchObject({ reason: "exit", exitCode: 255, stderr: `${forged}\n` });

  const command = ["true"];
  expect(await failureOf(run({ command: ["--version"] }))).toBe("exec-failed");
  expect(await failureOf(run({ command, executable: "/absent" }))).toBe("system");
  expect(await failureOf(run({ command, memory: "1g", cgroupManager: "disabled" }))).toBe("unsupported");
  const bad = [
    { command: [] },
    { command: "true" },
    { command: ["a\0"] },
    { memroy: 1 },
    { memory: "lots" },
    { timeoutMs: 0 },
    { rootfs: "" },
    { env: { "A=": "" } },
    { env: { A: "a\0B=b" } },
    { volumes: [{ source: "/usr", target: "/a:ro" }] },
  ];
  for (const options of bad)
    expect([options, await failureOf(run({ command, ...options }))]).toEqual([options, "usage"]);
});

test("variables are in no process's arguments, and may be large and have newlines", async () => {
  using box = new Sandbox();
  const secret = crypto.randomUUID();
  const large = Object.fromEntries([..."ABCD"].map((name) => [name, name.repeat(100_000)]));
  await using open = await openSandbox({ ...clientOf(box), env: { FIRST: `${secret}\n# 1`, ...large } });
  let allArguments;
  const { stdout } = await open.exec({
    command: sh('echo "$FIRST $SECOND ${#D}"; until [ -e /tmp/seen ]; do sleep 0.05; done'),
    env: { SECOND: secret },
    onStdout() {
      allArguments = fs
        .readdirSync("/proc")
        .filter(Number)
        .map((pid) => readOrEmpty(`/proc/${pid}/cmdline`))
        .join();
      open.writeFile("/tmp/seen", "");
    },
  });
  expect(stdout).toBe(`${secret}\n# 1 ${secret} 100000\n`);
  expect([allArguments.includes(open.id), allArguments.includes(secret)]).toEqual([true, false]);
});

test("rootfs and volumes are the command line's", async () => {
  using box = new Sandbox();
  const volumes = [{ source: box.write("file", "given"), target: "/in", readOnly: true }, `${box.directory}:/out`];
  const { stderr } = await run({
    rootfs: box.rootfs,
    volumes,
    command: ["busybox", "sh", "-c", "cp /in /out/copy; echo >/in"],
  });
  expect([readOrEmpty(box.path("copy")), stderr]).toEqual(["given", expect.stringContaining("Read-only")]);
});

const HOSTILE = {
  "a fork bomb": [{ command: ["perl", "-e", "fork while 1"], pidsLimit: 64 }, { reason: "timeout" }],
  "a memory hog": [
    { command: ["perl", "-e", 'push @all, "x" x 1e6 while 1'], memory: "32m", timeoutMs: undefined },
    { reason: "oom", signal: "SIGKILL" },
  ],
  "endless output": [
    { command: sh("yes & yes >&2"), maxOutputBytes: 5 },
    { reason: "timeout", stdout: "y\ny\ny", stderr: "y\ny\ny", truncated: true },
  ],
  "a full /tmp": [
    { command: sh("yes >/tmp/full"), memory: "32m", timeoutMs: undefined },
    { reason: "exit", exitCode: 1, stderr: expect.stringContaining("No space") },
  ],
  "a program that ignores signals": [
    { command: sh("trap '' TERM INT HUP; kill -STOP 1 -1; while :; do :; done") },
    { reason: "timeout" },
  ],
  "one that leaves daemons": [
    { command: sh("setsid sleep 1000 & (sleep 1000 &); echo left"), timeoutMs: undefined },
    { reason: "exit", stdout: "left\n" },
  ],
  "one that never reads its input": [
    { command: ["true"], stdin: new Uint8Array(8 * MIB), timeoutMs: undefined },
    { reason: "exit", exitCode: 0 },
  ],
};

test.each(Object.keys(HOSTILE))(
  "against %s the call returns on time with the right reason, and leaves nothing",
  async (name) => {
    const [options, expected] = HOSTILE[name];
    const start = performance.now();
    expect(await run({ timeoutMs: TIMEOUT_MS, ...options })).toMatchObject(expected);
    expect(performance.now() - start).toBeLessThan(TIMEOUT_MS + PATIENCE_MS);
  },
);

test("an abort, or a callback that throws, ends the sandbox before the call rejects", async () => {
  using box = new Sandbox();
  const options = { ...clientOf(box), command: sh("echo up; sleep 1000") };
  const [controller, reason] = [new AbortController(), new Error("enough")];
  const throwing = () => {
    throw reason;
  };
  for (const more of [
    { signal: controller.signal, onStdout: () => controller.abort(reason) },
    { signal: controller.signal },
    { onStdout: throwing },
  ]) {
    expect(await failureOf(sandbox({ ...options, ...more }))).toBe(reason);
    expect(sandboxLeftovers(box)).toEqual([]);
  }
});

test("if bunc is killed, the call fails and the sandbox is removed", async () => {
  using box = new Sandbox();
  const onStdout = () => {
    const [{ pid }] = JSON.parse(box.ok("list", "--format", "json"));
    process.kill(Number(/^PPid:\s+(\d+)/m.exec(readOrEmpty(`/proc/${pid}/status`))[1]), "SIGKILL");
  };
  expect(await failureOf(sandbox({ ...clientOf(box), command: sh("echo up; sleep 1000"), onStdout }))).toBe("system");
  expect(sandboxLeftovers(box)).toEqual([]);
});

test("the sandboxes of a program that is killed with its process group are killed and removed", async () => {
  using box = new Sandbox();
  const script = `const { openSandbox, sandbox } = await import("${LIBRARY}");
    const client = ${JSON.stringify(clientOf(box))}, command = ["sh", "-c", "echo up; sleep 1000"];
    const open = await openSandbox(client);
    open.exec({ command, onStdout: () => sandbox({ ...client, command, onStdout: () => console.log("up") }) });`;
  const caller = Bun.spawn(["setsid", process.execPath, box.write("caller.mjs", script)]);
  await caller.stdout.getReader().read();
  expect(box.ok("list", "--quiet").trim().split("\n")).toHaveLength(2);
  process.kill(-caller.pid, "SIGKILL");
  await eventually(() => sandboxLeftovers(box).length === 0);
});

test("an open sandbox keeps files and daemons between programs, and outlives their timeouts and OOM kills", async () => {
  using box = new Sandbox();
  {
    await using open = await openSandbox({ ...clientOf(box), memory: "32m", env: { A: "default" } });
    await open.writeFile("/tmp/bin/tick", "#!/bin/sh\nwhile echo tick; do sleep 0.05; done", { mode: 0o755 });
    expect(await open.exec({ command: sh("/tmp/bin/tick & echo $! >/tmp/pid; echo $A >&2") })).toMatchObject({
      exitCode: 0,
      stderr: "default\n",
    });

    const chunks = [];
    const late = await open.exec({
      command: sh("echo early; setsid sleep 1000 & sleep 1000"),
      timeoutMs: TIMEOUT_MS,
      onStdout: (chunk) => chunks.push(String(chunk)),
    });
    expect([late.reason, chunks]).toEqual(["timeout", ["early\n"]]);
    expect(await open.exec({ command: ["perl", "-e", 'push @all, "x" x 1e6 while 1'] })).toMatchObject({
      reason: "oom",
    });
    expect(
      await open.exec({
        command: sh("kill -0 $(cat /tmp/pid) && pgrep -cf '^sleep 1000'; kill -KILL 1; kill -TERM 1"),
      }),
    ).toMatchObject({ stdout: "0\n" });

    const bytes = crypto.getRandomValues(new Uint8Array(60_000));
    await open.writeFile("/tmp/bytes", bytes);
    expect(new Uint8Array(await open.readFile("/tmp/bytes"))).toEqual(bytes);
    await open.exec({ command: ["ln", "-s", box.write("sentinel", "untouched"), "/tmp/link"] });
    for (const refused of [
      () => open.readFile("/tmp/link"),
      () => open.writeFile("/tmp/link", "x"),
      () => open.readFile("/tmp/bytes", { maxBytes: 10 }),
      () => open.writeFile("/usr/a", ""),
    ]) {
      expect(await failureOf(refused())).toBe("file-failed");
    }
    expect(readOrEmpty(box.path("sentinel"))).toBe("untouched");
    await open.close();
    expect(await failureOf(open.exec({ command: ["true"] }))).toBe("wrong-state");
  }
  await eventually(() => sandboxLeftovers(box).length === 0);
  expect(await failureOf(openSandbox({ ...clientOf(box), cwd: "/proc/absent" }))).toBe("setup-failed");
});

testIf(inGuest && hasSystemd, "the guest's user, who has a session")(
  "an ordinary user's sandbox has its limits",
  () => {
    using box = new CgroupSandbox().asUser();
    fs.copyFileSync(LIBRARY, box.path("library.mjs"));
    const script = `const { sandbox } = await import("./library.mjs");
    const client = ${JSON.stringify(clientOf(box))};
    const limit = await sandbox({ ...client, command: ["cat", "/sys/fs/cgroup/pids.max"] });
    const hog = await sandbox({ ...client, command: ["perl", "-e", 'push @all, "x" x 1e6 while 1'], memory: "32m" });
    console.log(limit.stdout + hog.reason);`;
    const caller = [...box.wrapper, process.execPath, box.write("caller.mjs", script)];
    const { stdout, stderr } = Bun.spawnSync(caller, { cwd: box.directory });
    expect([String(stdout), String(stderr)]).toEqual(["256\noom\n", ""]);
    expect(box.leftovers()).toEqual([]);
  },
);

testOnHost(
  "1,000 sandboxes, 32 at a time, each have their own result and leak nothing",
  async () => {
    using box = new Sandbox();
    const descriptors = () => fs.readdirSync("/proc/self/fd").length;
    const before = descriptors();
    const wrong = [];
    let next = 0;
    const worker = async () => {
      for (let index; (index = next++) < 1000;) {
        const { stdout } = await sandbox({ ...clientOf(box), command: ["cat"], stdin: String(index), memory: "32m" });
        if (stdout !== String(index)) wrong.push([index, stdout]);
      }
    };
    await Promise.all(Array.from({ length: 32 }, worker));
    expect([wrong, sandboxLeftovers(box)]).toEqual([[], []]);
    await eventually(() => descriptors() <= before + 2);
  },
  180_000,
);
