/** An image or a shared volume that tries to lead bunc outside the root. `docs/security.md` has the advisories. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { shell } from "../../support/cgroups.ts";
import { inGuest, testIf, testOnHost as test } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { descriptorSocket } from "../../support/terminal.ts";

/** A sandbox with a directory beside its bundle, which no container may change. */
class Guarded extends Sandbox {
  outside = this.path("outside");
  #before;

  constructor() {
    super();
    for (const name of ["file", "null", "zero", "ptmx", "console", "stdin"]) this.write(`outside/${name}`, "sentinel");
    this.#before = this.#snapshot();
  }

  #snapshot() {
    return shell('find "$1" -printf "%p %y %m %U %s %C@\\n" | sort', this.outside);
  }

  /** Makes `path` in the image a symbolic link. */
  link(path, target) {
    fs.mkdirSync(join(this.rootfs, path, ".."), { recursive: true });
    fs.rmSync(join(this.rootfs, path), { recursive: true, force: true });
    fs.symlinkSync(target, join(this.rootfs, path));
  }

  withoutMounts(prefix) {
    this.config.mounts = this.config.mounts.filter(({ destination }) => !destination.startsWith(prefix));
    return this;
  }

  expectUntouched() {
    expect(this.#snapshot()).toBe(this.#before);
  }
}

const tmpfs = (destination) => ({ destination, type: "tmpfs", source: "marker" });
const bind = (destination, source, ...options) => ({ destination, source, options: ["bind", ...options] });
/** A value this long is given to mount(2), and not to the newer calls. */
const LONG_SOURCE = "x".repeat(300);

test("absolute, climbing and dangling links lead to mount points, devices and directories inside the root", () => {
  using box = new Guarded();
  const content = box.write("content", "bound");
  box.link("/absolute", box.outside);
  box.link("/climbing", "../../outside");
  box.link("/etc/hosts", `${box.outside}/file`);
  box.link("/etc/resolv.conf", "../../../outside/new/resolv.conf");
  box.config.mounts.push(tmpfs("/absolute/a/b"), tmpfs("/climbing/c"), tmpfs("/../../outside/d"));
  box.config.mounts.push(bind("/etc/hosts", content), bind("/etc/resolv.conf", content));
  box.config.linux.devices = [{ path: "/absolute/node", type: "c", major: 1, minor: 3 }];
  box.config.process.cwd = "/climbing/work";

  const script = "pwd -P; awk '/^marker/ {print $2}' /proc/mounts; cat /etc/hosts /etc/resolv.conf; ls /absolute/node";
  const expected = `/outside/work\n${box.outside}/a/b\n/outside/c\n/outside/d\nboundbound/absolute/node`;
  expect(box.sh(script)).toBe(expected);
  box.expectUntouched();
});

test("a bind's source inside the image cannot be a link to the host's files", () => {
  using box = new Guarded();
  box.link("/data", box.outside);
  box.config.mounts.push(bind("/mnt", "rootfs/data"));
  expect(box.refused()).toContain("no such file or directory");
});

test("proc and sysfs are mounted on a real directory or not at all, by every route", () => {
  const routes = {
    plain: () => [],
    "mount(2)": (box, path) => ((box.config.mounts.find((each) => each.destination === path).source = LONG_SOURCE), []),
    "--no-pivot": () => ["--no-pivot"],
    "no mount namespace": (box) => (box.withoutNamespace("mount"), []),
    bind: (box, path) => (path === "/proc" && (box.config.mounts[0] = bind(path, path)), []),
  };
  for (const [route, take] of Object.entries(routes)) {
    for (const path of ["/proc", "/sys"]) {
      using box = new Guarded();
      const flags = take(box, path);
      box.link(path, "/tmp");
      expect(box.refused(...flags), route).toContain(
        `(${path}): open ${path}: it must be mounted on ordinary directory`,
      );
      fs.rmSync(join(box.rootfs, path));
      fs.writeFileSync(join(box.rootfs, path), "");
      expect(box.refused(...flags), route).toContain("not a directory");
    }
  }
});

test("nothing but procfs and a few files can be mounted on or under /proc, by name or through a link", () => {
  using box = new Guarded();
  const { mounts } = box.config;
  box.link("/volume", "/proc/sys");
  const refusals = [
    [tmpfs("/proc"), "not of type proc"],
    [bind("/proc", box.outside), "not of type proc"],
    [bind("/proc/self/attr", box.outside), "inside /proc"],
    [tmpfs("/tmp/../proc/sys"), "inside /proc"],
    [bind("/volume", box.outside), "inside /proc"],
  ];
  for (const [mount, cause] of refusals) {
    box.config.mounts = [...mounts, mount];
    expect(box.refused()).toContain(cause);
  }
  box.config.mounts = [...mounts, bind("/proc/uptime", `${box.outside}/file`, "ro")];
  expect(box.sh("cat /proc/uptime")).toBe("sentinel");
});

test("while a volume changes, every mount lands inside the root or create fails", async () => {
  using box = new Guarded();
  const volume = box.path("volume");
  fs.mkdirSync(join(volume, "directory"), { recursive: true });
  fs.symlinkSync(box.outside, join(volume, "link"));
  box.config.mounts.push(bind("/volume", volume), ...Array.from("abcd", (name) => tmpfs(`/volume/target/${name}`)));
  const swap = `const { renameSync, rmSync } = require("node:fs");
    for (;;) for (const name of ["directory", "link"]) {
      try { renameSync(name, "target"); Bun.sleepSync(Math.random()); renameSync("target", name); }
      catch { try { renameSync("target", "made" + Math.random()); } catch {} }
    }`;
  await using _swapper = Bun.spawn([process.execPath, "-e", swap], { cwd: volume });

  let successes = 0;
  for (let round = 0; round < 25 || (successes === 0 && round < 200); round++) {
    // The container's list has only the mounts that are inside its root.
    const { status, stdout, stderr } = box.script("grep -c ^marker /proc/mounts").run();
    if (status === 0) successes++;
    expect(status === 0 ? stdout : stderr).toMatch(status === 0 ? /^4\n$/ : /^bunc: mounts\[\d\] \(\/volume\/target/);
  }
  expect(successes).toBeGreaterThan(0);
  box.expectUntouched();
});

test("masks and read-only paths hold when /proc is renamed from outside during set-up", () => {
  using box = new Guarded();
  Object.assign(box.config.linux, { maskedPaths: ["/proc/version"], readonlyPaths: ["/proc/sys", "/proc"] });
  const rename = "cd rootfs; mv proc moved; mkdir proc; touch proc/version";
  box.config.hooks = { createRuntime: [{ path: "/bin/sh", args: ["sh", "-ec", rename] }] };
  const script = "stat -c %t:%T /moved/version; (echo name >/moved/sys/kernel/domainname) 2>&1 | grep -o Read-only";
  expect(box.sh(script)).toBe("1:3\nRead-only");
});

test("a mask is the null device whatever the image has in /dev", () => {
  const images = [
    (box) => box.link("/dev/null", "/proc/sys/kernel/domainname"),
    (box) => box.write(join(box.rootfs, "dev/null"), "image"),
    (box) => shell('mkdir "$1/dev"; mknod "$1/dev/null" c 1 5', box.rootfs),
    // A /dev that is bound in is left as it is.
    (box) => box.config.mounts.push(bind("/dev", box.outside, "ro")),
    (box) => box.config.mounts.push(tmpfs("/dev"), bind("/dev/null", `${box.outside}/null`)),
  ];
  for (const prepare of images) {
    using box = new Guarded().withoutMounts("/dev");
    prepare(box);
    box.config.linux.maskedPaths = ["/proc/version", "/etc/passwd"];
    expect(box.sh("stat -c '%F %t:%T' /proc/version /etc/passwd | uniq")).toBe("character special file 1:3");
    box.expectUntouched();
  }
});

test("a mask is refused if the caller's /dev/null is not the null device", () => {
  using box = new Guarded();
  const replace = `mount --bind ${box.outside}/null /dev/null; exec "$@"`;
  box.wrapper = ["unshare", "--mount", "--propagation", "private", "sh", "-ec", replace, "sh"];
  box.config.linux.maskedPaths = ["/proc/version"];
  expect(box.refused()).toContain("it is not character device 1:3");
});

test("with /dev or its entries linked to the host, devices, links and the console are made inside the root", () => {
  const images = [
    (box) => box.link("/dev", box.outside),
    (box) => box.link("/dev", "../../outside"),
    (box) => fs.readdirSync(box.outside).forEach((name) => box.link(`/dev/${name}`, `${box.outside}/${name}`)),
  ];
  for (const prepare of images) {
    for (const hasDevMount of [true, false]) {
      using box = new Guarded();
      if (!hasDevMount) box.config.mounts = box.config.mounts.filter(({ destination }) => destination !== "/dev");
      prepare(box);
      box.config.process.terminal = true;
      using socket = descriptorSocket(box.directory);
      const { pid } = box.detach("--console-socket", socket.path).state();
      const { rdev } = fs.statSync(`/proc/${pid}/fd/0`);
      const script = "stat -Lc %t:%T /dev/null /dev/zero /dev/console";
      expect([rdev, box.ok("exec", box.id, "sh", "-c", script)]).toEqual([0x8800, "1:3\n1:5\n88:0\n"]);
      box.expectUntouched();
    }
  }
});

test("a terminal is taken only from a devpts", () => {
  using box = new Guarded().withoutMounts("/dev");
  shell('mkdir -p "$1/dev/pts"; mknod "$1/dev/pts/ptmx" c 5 2', box.rootfs);
  box.config.process.terminal = true;
  using socket = descriptorSocket(box.directory);
  expect(box.refused("--console-socket", socket.path)).toContain("a terminal needs a devpts mount there");
});

test("a sysctl reaches the kernel, and not a file that the image has in its place", () => {
  using box = new Guarded().withoutMounts("/proc");
  const decoy = box.write(join(box.rootfs, "proc/sys/kernel/domainname"), "decoy");
  box.link("/proc/sys/kernel/shmmni", `${box.outside}/file`);
  box.config.mounts.push({ destination: "/real", type: "proc", source: "proc" });
  box.config.linux.sysctl = { "kernel.domainname": "inner", "kernel.shmmni": "1234" };
  const ofHost = () => ["domainname", "shmmni"].map((name) => readOrEmpty(`/proc/sys/kernel/${name}`));
  const before = ofHost();
  expect(box.sh("cd /real/sys/kernel; cat domainname shmmni")).toBe("inner\n1234");
  expect([ofHost(), readOrEmpty(decoy)]).toEqual([before, "decoy"]);
  box.expectUntouched();
});

testIf(inGuest, "the guest")("a process has its AppArmor profile whatever the image has in /proc", () => {
  using box = new Guarded().withoutMounts("/proc");
  const rules = box.write("profile", `profile ${box.id} flags=(attach_disconnected) { file, }\n`);
  shell('apparmor_parser --add "$1"', rules);
  using unload = new DisposableStack();
  unload.defer(() => shell('apparmor_parser --remove "$1"', rules));
  for (const process of ["self", "thread-self"]) {
    box.write(join(box.rootfs, `proc/${process}/attr/apparmor/exec`), "");
    box.link(`/proc/${process}/attr/exec`, `${box.outside}/file`);
  }
  box.config.mounts.push({ destination: "/real", type: "proc", source: "proc" });
  box.config.process.apparmorProfile = box.id;
  expect(box.sh("cat /real/self/attr/current")).toBe(`${box.id} (enforce)`);
  box.expectUntouched();
});

test("an /etc/passwd that is a FIFO, a device or a link to the host neither hangs create nor is read", () => {
  using box = new Guarded();
  const passwd = join(box.rootfs, "etc/passwd");
  const ofHost = box.write("passwd", "root:x:0:0::/secret:/bin/sh\n");
  for (const make of ['mkfifo "$1"', 'mknod "$1" c 1 5', `ln -s ${ofHost} "$1"`]) {
    shell(`rm "$1"; ${make}`, passwd);
    expect(box.sh("echo $HOME")).toBe("/");
  }
});

test("containers that share a root filesystem can make the same mount points at once", async () => {
  using box = new Guarded().script("true");
  const content = box.write("content", "");
  for (let index = 0; index < 40; index++) {
    box.config.mounts.push(index % 2 ? tmpfs(`/${index}/a/b/c`) : bind(`/${index}/a/b/file`, content));
  }
  box.saveConfig();
  const runs = Array.from("abcdef", (name) => box.spawn(["run", "--bundle", box.bundle, `${box.id}-${name}`]));
  const results = await Promise.all(runs.map(async (run) => [await run.exited, await run.stderr.text()]));
  expect(results).toEqual(runs.map(() => [0, ""]));
});

test("a lookup that the kernel asks to have repeated is repeated", () => {
  using box = new Guarded();
  const trace = box.path("trace");
  box.wrapper = [
    "strace",
    "-f",
    "-qq",
    "-o",
    trace,
    "-e",
    "trace=openat2",
    "-e",
    "inject=openat2:error=EAGAIN:when=1+2",
  ];
  expect(box.sh("echo ran")).toBe("ran");
  expect(readOrEmpty(trace)).toContain("(INJECTED)");
  expect(box.leftovers()).toEqual([]);
});

test("a mask on the root itself is refused, by name or through a link", () => {
  using box = new Sandbox();
  fs.symlinkSync("/", `${box.rootfs}/top`);
  for (const path of ["/", "/top"]) {
    box.config.linux.maskedPaths = [path];
    expect(box.refused()).toContain("linux.maskedPaths");
  }
});
