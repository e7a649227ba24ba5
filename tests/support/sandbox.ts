import { expect } from "bun:test";
import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { eventually } from "./host.ts";

export const BUNC = resolve(process.env.BUNC ?? join(import.meta.dir, "../../dist/bunc"));

/** A small config in the style of `bunc spec`, with a writable root and no terminal. */
export function baseConfig() {
  const capabilities = ["CAP_AUDIT_WRITE", "CAP_KILL", "CAP_NET_BIND_SERVICE"];
  return {
    ociVersion: "1.3.0",
    root: { path: "rootfs" },
    process: {
      user: { uid: 0, gid: 0 },
      args: ["sleep", "1000"],
      env: ["PATH=/bin"],
      cwd: "/",
      capabilities: { bounding: [...capabilities], effective: [...capabilities], permitted: [...capabilities] },
      noNewPrivileges: true,
    },
    mounts: [
      { destination: "/proc", type: "proc", source: "proc" },
      { destination: "/dev", type: "tmpfs", source: "tmpfs", options: ["nosuid", "mode=755"] },
      { destination: "/dev/pts", type: "devpts", source: "devpts", options: ["newinstance", "ptmxmode=0666"] },
      { destination: "/sys", type: "sysfs", source: "sysfs", options: ["nosuid", "noexec", "nodev", "ro"] },
    ],
    linux: { namespaces: ["pid", "network", "ipc", "uts", "mount"].map((type) => ({ type })) },
  };
}

let applets;
let usersReachBunc;

export function makeBusyboxRoot(rootfs) {
  applets ??= execFileSync("busybox", ["--list"], { encoding: "utf8" }).trim().split("\n");
  for (const directory of ["bin", "etc", "tmp"]) fs.mkdirSync(join(rootfs, directory), { recursive: true });
  fs.chmodSync(join(rootfs, "tmp"), 0o1777);
  fs.copyFileSync(Bun.which("busybox"), join(rootfs, "bin/busybox"), fs.constants.COPYFILE_FICLONE);
  for (const applet of applets) if (applet !== "busybox") fs.symlinkSync("busybox", join(rootfs, "bin", applet));
  fs.writeFileSync(join(rootfs, "etc/passwd"), "root:x:0:0::/root:/bin/sh\nuser:x:1000:1000::/home/user:/bin/sh\n");
}

export function readOrEmpty(path) {
  try {
    return fs.readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

function namesIn(directory, filter = (_entry) => true) {
  try {
    return fs
      .readdirSync(directory, { withFileTypes: true })
      .filter(filter)
      .map((entry) => entry.name);
  } catch {
    return [];
  }
}

function cgroupsNamed(text, directory = "/sys/fs/cgroup") {
  return namesIn(directory, (entry) => entry.isDirectory()).flatMap((name) =>
    name.includes(text) ? [join(directory, name)] : cgroupsNamed(text, join(directory, name)),
  );
}

/** JSON in which a bigint is written with all its digits. */
export function toJson(value) {
  return JSON.stringify(value, (_key, item) => (typeof item === "bigint" ? JSON.rawJSON(String(item)) : item), 2);
}

/**
 * A scratch busybox bundle and state root. Change `config`, then call `run` or `create`.
 * Disposing of it deletes every container in its state root, and then the files.
 */
export class Sandbox {
  id = `test-${crypto.randomUUID().slice(0, 13)}`;
  directory = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "bunc-test-")));
  bundle = join(this.directory, "bundle");
  rootfs = join(this.bundle, "rootfs");
  stateRoot = join(this.directory, "state");
  config = baseConfig();
  /** Global flags for every call. */
  flags = [];
  /** A command put in front of bunc, such as `setpriv ...` or `unshare ...`. */
  wrapper = [];
  executable = BUNC;
  #calls = 0;

  constructor() {
    fs.chmodSync(this.directory, 0o755);
    makeBusyboxRoot(this.rootfs);
  }

  path(...names) {
    return join(this.directory, ...names);
  }

  /** Writes a file, and the directories above it, and returns its path. Relative paths start in the scratch folder. */
  write(path, content, mode = 0o644) {
    const file = resolve(this.directory, path);
    fs.mkdirSync(join(file, ".."), { recursive: true });
    fs.writeFileSync(file, content, { mode });
    return file;
  }

  saveConfig() {
    this.write(join(this.bundle, "config.json"), toJson(this.config));
  }

  /** Makes the container's process a shell script. */
  script(text) {
    this.config.process.args = ["sh", "-c", text];
    return this;
  }

  /** Adds capabilities to the bounding, effective and permitted sets. */
  grant(...names) {
    for (const set of ["bounding", "effective", "permitted"]) this.config.process.capabilities[set].push(...names);
    return this;
  }

  withoutNamespace(type) {
    this.config.linux.namespaces = this.config.linux.namespaces.filter((namespace) => namespace.type !== type);
    return this;
  }

  /** Calls a copy of bunc if the checkout is closed to ordinary users, or is in /tmp, which a test of theirs replaces. */
  openToUsers() {
    const asNobody = ["--reuid=65534", "--regid=65534", "--clear-groups", "sh", "-c", 'test -x "$0"', BUNC];
    usersReachBunc ??= !BUNC.startsWith("/tmp/") && spawnSync("setpriv", asNobody).status === 0;
    if (!usersReachBunc) fs.copyFileSync(BUNC, (this.executable = this.path("bunc")));
  }

  commandLine(args) {
    return [...this.wrapper, this.executable, "--root", this.stateRoot, ...this.flags, ...args];
  }

  /** Calls bunc. Output goes to files, since a container that outlives the call would hold a pipe open. */
  call(args, { input, ...options } = {}) {
    const [out, err] = ["out", "err"].map((name) => this.path(`${name}.${this.#calls++}`));
    const files = [out, err].map((path) => fs.openSync(path, "a"));
    try {
      const stdio = [input === undefined ? "ignore" : Buffer.from(input), ...files];
      const child = Bun.spawnSync(this.commandLine(args), { cwd: this.directory, stdio, ...options });
      return {
        status: child.exitCode,
        stdout: readOrEmpty(out),
        stderr: readOrEmpty(err),
        stdoutFile: out,
        stderrFile: err,
      };
    } finally {
      files.forEach((file) => fs.closeSync(file));
    }
  }

  bunc(...args) {
    return this.call(args);
  }

  /** Calls bunc, expects a silent success, and returns stdout. */
  ok(...args) {
    const { status, stdout, stderr } = this.call(args);
    expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
    return stdout;
  }

  /** Calls bunc, expects a failure with a single line on stderr, and returns that line. */
  fails(...args) {
    const { status, stderr } = this.call(args);
    expect(stderr).toMatch(/^bunc: [^\n]+\n$/);
    expect(status).toBeGreaterThan(0);
    return stderr.trimEnd();
  }

  /** Starts bunc without waiting for it. */
  spawn(args, options = {}) {
    return Bun.spawn(this.commandLine(args), { cwd: this.directory, stdout: "pipe", stderr: "pipe", ...options });
  }

  /** Saves the config and returns the arguments for `create` or `run`. */
  launchArgs(command, ...flags) {
    this.saveConfig();
    return [command, "--bundle", this.bundle, ...flags, this.id];
  }

  run(...flags) {
    return this.call(this.launchArgs("run", ...flags));
  }

  /** Runs a shell script as the container, expects a silent success, and returns stdout without the last newline. */
  sh(text) {
    return this.ok(...this.script(text).launchArgs("run")).trimEnd();
  }

  /** Like `sh`, but expects a single warning, which has `text` in it. */
  warned(text, script = "true") {
    const { status, stdout, stderr } = this.script(script).run();
    expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringMatching(/^bunc: warning: [^\n]+\n$/) });
    expect(stderr).toContain(text);
    return stdout.trimEnd();
  }

  /** Expects `create` to fail with one line and leave nothing behind, and returns the line. */
  refused(...flags) {
    const line = this.fails(...this.launchArgs("create", ...flags));
    expect(this.leftovers()).toEqual([]);
    return line;
  }

  #launch(args) {
    const { status, stderr, stdoutFile } = this.call(args);
    expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
    this.stdoutFile = stdoutFile;
    return this;
  }

  create(...flags) {
    return this.#launch(this.launchArgs("create", ...flags));
  }

  /** `run --detach` */
  detach(...flags) {
    return this.#launch(this.launchArgs("run", "--detach", ...flags));
  }

  /** What the container made by `create` or `detach` has printed so far. */
  get output() {
    return readOrEmpty(this.stdoutFile);
  }

  state() {
    return JSON.parse(this.ok("state", this.id));
  }

  reaches(status) {
    return eventually(() => this.state().status === status, `status ${status}`);
  }

  mounts() {
    return readOrEmpty("/proc/self/mountinfo")
      .split("\n")
      .filter((line) => line.includes(` ${this.directory}/`));
  }

  /** Every state entry, cgroup, mount and process that belongs to this sandbox. */
  leftovers() {
    const processes = namesIn("/proc", (entry) => /^\d+$/.test(entry.name)).filter((pid) =>
      ["cmdline", "cgroup"].some((file) => readOrEmpty(`/proc/${pid}/${file}`).includes(this.id)),
    );
    const living = processes.filter((pid) => /^State:\s+[^ZX]/m.test(readOrEmpty(`/proc/${pid}/status`)));
    return [
      ...this.#containers().map((name) => `state ${name}`),
      ...cgroupsNamed(this.id),
      ...this.mounts(),
      ...living.map((pid) => `process ${pid}`),
    ];
  }

  /** `@` is not valid in an ID: such entries are the state root's own. */
  #containers() {
    return namesIn(this.stateRoot).filter((name) => !name.startsWith("@"));
  }

  [Symbol.dispose]() {
    for (const id of this.#containers()) this.bunc("delete", "--force", id);
    // Without its state, a container that is still there could never be deleted.
    expect(this.#containers()).toEqual([]);
    // Removing the tree would reach through any mount that is still in it.
    expect(this.mounts()).toEqual([]);
    fs.rmSync(this.directory, { recursive: true, force: true });
  }
}
