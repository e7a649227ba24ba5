import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { inGuest, testIf, testOnHost } from "../../support/host.ts";
import { BUNC, Sandbox } from "../../support/sandbox.ts";

test("--version prints the three lines that engines parse", () => {
  using box = new Sandbox();
  expect(box.ok("--version")).toMatch(/^bunc version \d+\.\d+\.\d+\ncommit: \S+\nspec: 1\.3\.0\n$/);
});

test("--help on every command prints to stdout and does nothing else", () => {
  using box = new Sandbox();
  box.saveConfig();
  const commands = [
    ...box
      .ok("--help")
      .split("Commands:")[1]
      .matchAll(/^ {2}(\w+) /gm),
  ].map((match) => match[1]);
  expect(commands).toEqual(
    expect.arrayContaining(["create", "start", "state", "kill", "delete", "run", "list", "spec"]),
  );
  for (const command of commands) expect(box.ok(command, "--help")).toStartWith(`Usage: bunc ${command}`);
  expect(box.ok("run", "-b", box.bundle, box.id, "-h")).toBe(box.ok("help", "run"));
  expect([fs.existsSync(box.stateRoot), fs.existsSync(box.path("config.json"))]).toEqual([false, false]);
});

test("a command line that cannot be understood is an error that changes nothing", () => {
  using box = new Sandbox();
  box.saveConfig();
  for (const [args, message] of [
    [["create", "-b", box.bundle, "--frob", box.id], "unknown option '--frob'"],
    [["--frob", "create", "-b", box.bundle, box.id], "unknown option '--frob'"],
    [["create", "-b", box.bundle], "missing required argument 'id'"],
    [["create", "-b", box.bundle, box.id, "extra"], "too many arguments"],
    [["create", box.id, "--bundle"], "flag needs an argument: --bundle"],
    [["create", "--preserve-fds", "x", box.id], "--preserve-fds"],
    [["run", "--detach=maybe", box.id], '--detach: "maybe" is neither true nor false'],
    [["create", "-b", box.bundle, "../up"], "invalid container ID format"],
    [["create", "-b", box.bundle, ".."], "invalid container ID format"],
    [["--log-format", "xml", "list"], "--log-format"],
    [["frob"], 'unknown command "frob"'],
  ]) {
    expect(box.fails(...args)).toContain(message);
  }
  expect(fs.existsSync(box.stateRoot)).toBe(false);
});

test("flags are read as Go reads them", () => {
  using box = new Sandbox();
  box.script("exit 5").saveConfig();
  const args = [
    "run",
    box.id,
    `-bundle=${box.bundle}`,
    "-no-subreaper",
    "-d",
    "--detach=false",
    "--keep",
    "--keep=true",
  ];
  expect(box.bunc("--systemd-cgroup=false", ...args).status).toBe(5);
  expect(box.state().status).toBe("stopped");
});

test("with --log an error goes to the file and to stderr, and is the only record although there was a warning", () => {
  using box = new Sandbox();
  box.grant("CAP_FROB").config.process.args = ["missing"];
  box.flags = ["--log", box.path("log"), "--log-format", "json"];
  const line = box.refused();
  expect(JSON.parse(fs.readFileSync(box.path("log"), "utf8"))).toEqual({
    level: "error",
    msg: line.replace("bunc: ", ""),
    time: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/),
    code: "exec-failed",
  });

  box.flags = ["--log", box.path("log")];
  box.sh("true");
  expect(fs.readFileSync(box.path("log"), "utf8")).toMatch(/^\{.*\}\ntime="[^"]+" level=warning msg=".*CAP_FROB/);
});

test("the config that spec writes runs, and is never overwritten", () => {
  using box = new Sandbox();
  box.ok("spec", "--bundle", box.bundle);
  expect(box.fails("spec", "--bundle", box.bundle)).toContain("config.json exists");
  const result = box.call(["run", "-b", box.bundle, box.id], { input: "echo $(hostname) $((6 * 7)); exit 9\n" });
  expect(result).toMatchObject({ status: 9, stdout: expect.stringContaining("bunc 42\n"), stderr: "" });
});

testIf(Bun.which("runc"), "runc")("a config written by runc spec runs unchanged", () => {
  using box = new Sandbox();
  expect(Bun.spawnSync(["runc", "spec"], { cwd: box.bundle }).exitCode).toBe(0);
  const result = box.call(["run", "-b", box.bundle, box.id], { input: "echo $(hostname) $((6 * 7)); exit 9\n" });
  expect(result).toMatchObject({ status: 9, stdout: expect.stringContaining("runc 42\n") });
});

test("the executable works when copied alone, with an empty environment and closed stdio", () => {
  using box = new Sandbox();
  const copy = box.path("elsewhere, with a space");
  fs.copyFileSync(BUNC, copy);
  const args = [copy, "--root", box.stateRoot, ...box.script("touch /tmp/ran").launchArgs("run")];
  expect(
    Bun.spawnSync(["/bin/sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh", ...args], { env: {}, cwd: "/" }).exitCode,
  ).toBe(0);
  expect(fs.existsSync(`${box.rootfs}/tmp/ran`)).toBe(true);
});

test("nothing in the bundle or the environment makes the front end load code", () => {
  using box = new Sandbox();
  const evil = box.write(
    `${box.bundle}/evil.js`,
    `require("fs").writeFileSync(${JSON.stringify(box.path("loaded"))}, "");`,
  );
  box.write(`${box.bundle}/bunfig.toml`, 'preload = ["./evil.js"]\n');
  box.write(`${box.bundle}/.env`, `FROM_DOTENV=yes\nBUN_OPTIONS=--preload=${evil}\n`);
  box.write(`${box.bundle}/package.json`, '{"main": "evil.js", "imports": {"#x": "./evil.js"}}');
  box.write(`${box.bundle}/tsconfig.json`, '{"compilerOptions": {"paths": {"*": ["./evil.js"]}}}');
  box.config.hooks = { prestart: [{ path: "/bin/sh", args: ["sh", "-c", '[ -z "$FROM_DOTENV" ]'] }] };
  box.script("echo ran").saveConfig();

  expect(box.call(["run", box.id], { cwd: box.bundle, env: {} })).toMatchObject({ status: 0, stdout: "ran\n" });
  for (const env of [
    { BUN_OPTIONS: `--preload=${evil}` },
    { BUN_OPTIONS: "--config=bunfig.toml" },
    { NODE_OPTIONS: `--require=${evil}` },
    { BUN_INSPECT_PRELOAD: evil },
  ]) {
    box.call(["list"], { cwd: box.bundle, env });
  }
  for (const args of [[evil], ["run", evil], ["-e", `require(${JSON.stringify(evil)})`]]) {
    expect(Bun.spawnSync([BUNC, ...args], { cwd: box.bundle, env: { BUN_BE_BUN: "1" } }).exitCode).not.toBe(0);
  }
  expect(fs.existsSync(box.path("loaded"))).toBe(false);
});

testIf(!inGuest, "a fast host, to compile the source")("the source runs without being built", () => {
  using box = new Sandbox();
  const main = join(import.meta.dir, "../../../src/main.ts");
  const args = ["--root", box.stateRoot, ...box.script("echo from source").launchArgs("run")];
  const { stdout, stderr } = Bun.spawnSync([process.execPath, "run", main, ...args]);
  expect([String(stdout), String(stderr)]).toEqual(["from source\n", ""]);
});

test("features lists what validation accepts, in the form that engines read", () => {
  using box = new Sandbox();
  const features = JSON.parse(box.ok("features"));
  expect(features).toMatchObject({
    ociVersionMin: "1.0.0",
    ociVersionMax: "1.3.0",
    linux: { mountExtensions: { idmap: { enabled: true } } },
  });
  expect(features.linux.seccomp.archs).toContain("SCMP_ARCH_X86_64");
  expect(features.mountOptions).toEqual(expect.arrayContaining(["rro", "tmpcopyup", "ridmap"]));

  box.config.linux.namespaces.push({ type: "frob" });
  expect(box.refused()).toContain(`expected one of ${features.linux.namespaces.join(", ")};`);
  box.config.linux.namespaces.pop();
  // An option that bunc did not know would go to the filesystem, and a tmpfs refuses what it does not know.
  const options = features.mountOptions.filter((option) => !/bind$|idmap|remount|copy-symlink|-nofollow/.test(option));
  box.config.mounts.push(
    ...options.map((option) => ({ destination: `/tmp/${option}`, type: "tmpfs", options: [option] })),
  );
  expect(box.sh("grep -c ' / /tmp/' /proc/self/mountinfo")).toBe(String(options.length));
});

testOnHost("features lists as supported only the seccomp flags that the kernel takes", () => {
  using box = new Sandbox();
  const flags = () => JSON.parse(box.ok("features")).linux.seccomp;
  expect(flags().supportedFlags).toEqual(
    expect.arrayContaining(["SECCOMP_FILTER_FLAG_LOG", "SECCOMP_FILTER_FLAG_SPEC_ALLOW"]),
  );
  // The kernel's answer to a flag that it does not know, for the last of the four that bunc asks about.
  box.wrapper = [
    "strace",
    "-qqf",
    "-o",
    "/dev/null",
    "-e",
    "trace=seccomp",
    "-e",
    "inject=seccomp:error=EINVAL:when=4",
  ];
  const { knownFlags, supportedFlags } = flags();
  expect(knownFlags.filter((flag) => !supportedFlags.includes(flag))).toEqual([
    "SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV",
  ]);
});
