import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { CgroupSandbox, shell } from "../../support/cgroups.ts";
import { testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { withUserNamespace } from "../../support/users.ts";

const tmpfs = (destination, ...options) => ({ destination, type: "tmpfs", source: "tmpfs", options });
const bind = (destination, source, ...options) => ({ destination, source, options });

/** A tmpfs in the tests' own mount namespace. */
function hostTmpfs(path, options = "rw") {
  fs.mkdirSync(path, { recursive: true });
  execFileSync("mount", ["-t", "tmpfs", "-o", options, "tmpfs", path]);
  return { path, [Symbol.dispose]: () => execFileSync("umount", ["--lazy", path]) };
}

/** The container's mounts, by mount point. */
function mountsOf(box) {
  const entries = box
    .sh("cat /proc/self/mountinfo")
    .split("\n")
    .map((line) => {
      const [own, filesystem] = line.split(" - ").map((half) => half.split(" "));
      return [own[4], { flags: own[5], propagation: own.slice(6).join(" ").replace(/:\d+/g, ""), data: filesystem[2] }];
    });
  return Object.fromEntries(entries);
}

test("only the config's mounts are visible, and a read-only root refuses writes", () => {
  using box = new Sandbox();
  box.config.root.readonly = true;
  box.config.mounts.push(tmpfs("run"));
  expect(Object.keys(mountsOf(box))).toEqual(["/", "/proc", "/dev", "/dev/pts", "/sys", "/run"]);
  expect(box.sh("touch /run/ok; touch /no 2>&1 || true")).toContain("Read-only file system");
});

test("mounts are made in order, from absolute or bundle-relative sources, on files or directories", () => {
  using box = new Sandbox();
  box.write(`${box.bundle}/shared/file`, "relative\n");
  box.config.mounts.push(
    bind("/a/hidden", box.bundle, "bind"),
    tmpfs("/a", "ro"),
    bind("/a/b/directory", "shared", "bind"),
    bind("/a/single", box.write("a, file", "absolute\n"), "bind"),
    bind("/again", "rootfs/a/b", "rbind"),
  );
  const script =
    "ls /a; cat /a/b/directory/file /a/single /again/directory/file; touch /a/x 2>&1; echo >/a/b/directory/new";
  expect(box.sh(script)).toBe("b\nsingle\nrelative\nabsolute\nrelative\ntouch: /a/x: Read-only file system");
  expect(fs.existsSync(`${box.bundle}/shared/new`)).toBe(true);
});

test("flags and data reach the mount, and of two that disagree the later wins", () => {
  using box = new Sandbox();
  box.config.mounts.push(
    tmpfs("/all", "ro", "nosuid", "nodev", "noexec", "noatime", "nodiratime", "nosymfollow"),
    tmpfs("/undone", "ro", "nosuid", "noatime", "defaults", "rw", "suid", "atime"),
    tmpfs("/data", "strictatime", "sync", "size=1m,nr_inodes=99", "mode=700"),
    tmpfs("/changed", "size=1m"),
    { destination: "/changed", options: ["remount", "noexec", "size=2m"] },
  );
  expect(mountsOf(box)).toMatchObject({
    "/all": { flags: "ro,nosuid,nodev,noexec,noatime,nodiratime,nosymfollow" },
    "/undone": { flags: "rw,relatime" },
    "/data": { flags: "rw", data: expect.stringContaining("rw,sync,size=1024k,nr_inodes=99,mode=700") },
    "/changed": { flags: "rw,noexec,relatime", data: expect.stringContaining("size=2048k") },
  });
});

test("a bind keeps its source's flags unless it has any of its own, and recursive options reach the mounts below", () => {
  using box = new Sandbox();
  using outer = hostTmpfs(box.path("outer"), "nosuid,noexec");
  using _inner = hostTmpfs(box.path("outer/inner"));
  box.config.mounts.push(
    bind("/kept", outer.path, "bind"),
    bind("/top", outer.path, "rbind", "ro"),
    bind("/cleared", outer.path, "bind", "exec", "nosuid"),
    bind("/deep", outer.path, "rbind", "rro", "rnodev", "rnoatime", "rexec"),
  );
  const mounts = mountsOf(box);
  expect(mounts["/kept/inner"]).toBeUndefined();
  expect(mounts).toMatchObject({
    "/kept": { flags: "rw,nosuid,noexec,relatime" },
    "/top": { flags: "ro,relatime" },
    "/top/inner": { flags: "rw,relatime" },
    "/cleared": { flags: "rw,nosuid,relatime" },
    "/deep": { flags: "ro,nosuid,nodev,noatime" },
    "/deep/inner": { flags: "ro,nodev,noatime" },
  });
});

test("a tmpfs takes the mode of the directory it covers, and with tmpcopyup its contents", () => {
  using box = new Sandbox();
  const seed = `${box.rootfs}/seed`;
  box.write(`${seed}/sub/tool`, "content\n");
  fs.chownSync(`${seed}/sub/tool`, 12, 34);
  fs.chmodSync(`${seed}/sub/tool`, 0o4755);
  fs.symlinkSync("/etc/passwd", `${seed}/link`);
  execFileSync("mkfifo", [`${seed}/fifo`]);
  fs.chmodSync(seed, 0o751);
  box.config.mounts.push(tmpfs("/seed", "tmpcopyup"), tmpfs("/new"));
  const script =
    "cd /seed; stat -c '%a %u:%g %F' . sub/tool /new; stat -c %F fifo; readlink link; cat sub/tool; touch mine";
  expect(box.sh(script).split("\n")).toEqual([
    "751 0:0 directory",
    "4755 12:34 regular file",
    "1777 0:0 directory",
    "fifo",
    "/etc/passwd",
    "content",
  ]);
  expect(fs.existsSync(`${seed}/mine`)).toBe(false);
});

test("an overlay can have a list of layers longer than 255 bytes", () => {
  using box = new Sandbox();
  const layers = ["a", "b"].map((name) => box.write(`${name.repeat(200)}/${name}`, "").slice(0, -2));
  box.config.mounts.push({
    destination: "/merged",
    type: "overlay",
    options: ["noexec", `lowerdir=${layers.join(":")}`],
  });
  expect(box.sh("ls /merged; grep -c '/merged .*noexec' /proc/self/mountinfo")).toBe("a\nb\n1");
});

test("copy-symlink makes the same link instead of a mount", () => {
  using box = new Sandbox();
  fs.symlinkSync("../some/where", box.path("link"));
  box.config.mounts.push(bind("/etc/link", box.path("link"), "bind", "copy-symlink"));
  expect(box.sh("readlink /etc/link")).toBe("../some/where");
});

test("a mount on / becomes the root", () => {
  using box = new Sandbox();
  fs.mkdirSync(box.path("empty"));
  box.config.root.path = box.path("empty");
  box.config.mounts.unshift(bind("/", box.rootfs, "rbind"));
  expect(box.sh("ls /etc /proc/self/status")).toContain("passwd");
});

test("the root takes its propagation type", () => {
  using box = new Sandbox();
  using host = hostTmpfs(box.path("host"));
  execFileSync("mount", ["--make-shared", host.path]);
  fs.cpSync(box.rootfs, `${host.path}/rootfs`, { recursive: true, verbatimSymlinks: true });
  box.config.root.path = `${host.path}/rootfs`;
  for (const [type, seen] of [
    [undefined, ""],
    ["private", ""],
    ["slave", "master"],
    ["rshared", "shared"],
    ["unbindable", "unbindable"],
  ]) {
    box.config.linux.rootfsPropagation = type;
    expect([type, mountsOf(box)["/"].propagation]).toEqual([type, seen]);
    expect(box.mounts()).toHaveLength(1);
  }
});

test("mounts travel between host and container only as each volume's propagation allows", () => {
  using box = new Sandbox();
  using volume = hostTmpfs(box.path("volume"));
  execFileSync("mount", ["--make-shared", volume.path]);
  box.grant("CAP_SYS_ADMIN").config.linux.rootfsPropagation = "shared";
  const kinds = ["rprivate", "rslave", "rshared"];
  box.config.mounts.push(...kinds.map((kind) => bind(`/${kind}`, volume.path, "rbind", kind)));
  box.detach();

  hostTmpfs(`${volume.path}/down`);
  const script = kinds.map((kind) => `mkdir /${kind}/${kind}; mount -t tmpfs x /${kind}/${kind}`).join("; ");
  const arrived = box.ok("exec", box.id, "sh", "-c", `${script}; grep -o '/r[a-z]*/down' /proc/self/mountinfo | sort`);
  expect(arrived).toBe("/rshared/down\n/rslave/down\n");
  expect(box.mounts().map((line) => line.split(" ")[4].slice(volume.path.length))).toEqual(["", "/down", "/rshared"]);
});

test("masked paths show nothing, read-only paths refuse writes, and missing ones are passed over", () => {
  using box = new Sandbox();
  for (const path of ["secret/file", "other/file", "key", "key2", "fixed/file"])
    box.write(`${box.rootfs}/${path}`, "text\n");
  box.config.linux.maskedPaths = ["/secret", "/other", "/key", "/key2", "/missing", "/key/below"];
  box.config.linux.readonlyPaths = ["/fixed", "/missing"];
  const writes = "for f in /secret/x /other/x /fixed/file; do touch $f 2>/dev/null || echo refused; done";
  expect(box.sh(`cat /key /key2 /fixed/file; find /secret /other -type f; ${writes}`)).toBe(
    "text\nrefused\nrefused\nrefused",
  );
});

test("the default devices and links exist and work, and listed devices are as described", () => {
  using box = new Sandbox();
  box.config.linux.devices = [
    { path: "/dev/sub/zero", type: "c", major: 1, minor: 5, fileMode: 0o640, uid: 5, gid: 6 },
    { path: "/dev/disk", type: "b", major: 259, minor: 70000 },
    { path: "/pipe", type: "p", fileMode: 0o600 },
  ];
  const show = "stat -c '%n %A %t:%T %u:%g' null zero full random urandom tty sub/zero disk /pipe";
  const links = "for l in ptmx fd stdin stdout stderr; do readlink $l; done";
  expect(box.sh(`cd /dev; ${show}; ${links}; head -c 3 urandom | wc -c`).split("\n")).toEqual([
    ...["null 1:3", "zero 1:5", "full 1:7", "random 1:8", "urandom 1:9", "tty 5:0"].map(
      (entry) => `${entry.replace(" ", " crw-rw-rw- ")} 0:0`,
    ),
    "sub/zero crw-r----- 1:5 5:6",
    "disk brw-rw-rw- 103:11170 0:0",
    "/pipe prw------- 0:0 0:0",
    ...["pts/ptmx", "/proc/self/fd", "/proc/self/fd/0", "/proc/self/fd/1", "/proc/self/fd/2", "3"],
  ]);
  box.config.linux.devices = [{ path: "/etc/passwd", type: "c", major: 1, minor: 5 }];
  expect(box.warned("linux.devices[0]: ignored; a different file is at its path", "head -c 4 /etc/passwd")).toBe(
    "root",
  );
});

test("the cgroup mount shows the container's own cgroup, read-only", () => {
  using box = new Sandbox();
  box.config.linux.namespaces.push({ type: "cgroup" });
  box.config.mounts.push({
    destination: "/sys/fs/cgroup",
    type: "cgroup",
    source: "cgroup",
    options: ["ro", "nosuid"],
  });
  const script = "cd /sys/fs/cgroup; cd pids 2>/dev/null; head -n 1 cgroup.procs; mkdir sub 2>&1; true";
  expect(box.sh(script)).toMatch(/^1\n.*Read-only file system$/);
});

test("--no-pivot gives the same root, and no way to an unmasked procfs", () => {
  using box = new Sandbox();
  box.config.linux.maskedPaths = ["/proc/version"];
  box.grant("CAP_SETFCAP").script("ls /etc; unshare -Urmpf mount -t proc proc /tmp 2>/dev/null || echo refused");
  expect(box.run("--no-pivot")).toMatchObject({ status: 0, stdout: "passwd\nrefused\n", stderr: "" });
  box.config.process.args = ["sleep", "1000"];
  expect(box.detach("--no-pivot").ok("exec", box.id, "ls", "/etc")).toBe("passwd\n");
});

testIf(fs.existsSync("/sys/kernel/debug"), "debugfs")(
  "an automount point is mounted before it is bound or made read-only",
  () => {
    for (const prepare of [(box) => box, withUserNamespace]) {
      using box = prepare(new CgroupSandbox());
      // In a user namespace the front end opens this source, since only the host's root may enter debugfs.
      fs.mkdirSync(box.path("debug"));
      box.mountFirst(`mount -t debugfs none ${box.path("debug")}`);
      box.config.mounts.push({ destination: "/bound", source: box.path("debug/tracing"), options: ["rbind", "ro"] });
      expect(box.sh(`awk '$2 == "/bound" { print $3 }' /proc/mounts`)).toBe("tracefs");
    }
    using box = new Sandbox();
    box.config.mounts.push({ destination: "/debug", type: "debugfs" });
    box.config.linux.readonlyPaths = ["/debug/tracing"];
    expect(
      box.sh(
        `ls /debug/tracing/ >/dev/null; awk '$2 == "/debug/tracing" { last = $3 " " substr($4, 1, 2) } END { print last }' /proc/mounts`,
      ),
    ).toBe("tracefs ro");
  },
);

test("proc can be mounted below a link, but not on one", () => {
  using box = new Sandbox();
  fs.symlinkSync("tmp", `${box.rootfs}/link`);
  box.config.mounts.push({ destination: "/link/proc", type: "proc" });
  expect(box.sh("ls -d /tmp/proc/1")).toBe("/tmp/proc/1");
  box.config.mounts.at(-1).destination = "/link";
  expect(box.refused()).toContain("must be mounted on ordinary directory");
});

test("a device or an option that is left out gets a warning, and a device that a bound /dev has does not", () => {
  using box = new CgroupSandbox();
  const device = (path, minor) => ({ path, type: "c", major: 1, minor });
  box.config.linux.devices = [device("/dev/twice", 5), device("/dev/twice", 3)];
  expect(box.warned("linux.devices[1]: ignored; an earlier device", "stat -c %T /dev/twice")).toBe("5");

  fs.mkdirSync(box.path("dev"));
  shell('mknod "$1/dev/null" c 1 3', box.directory);
  box.config.mounts[1] = { destination: "/dev", source: box.path("dev"), options: ["rbind"] };
  box.config.linux.devices = [device("/dev/null", 3), device("/dev/zero", 5)];
  expect(box.warned('linux.devices[1]: ignored; "/dev" is a mount', "ls /dev")).toBe("null\npts");

  box.config.linux.devices = [];
  box
    .mountCgroups("ro", "nsdelegate")
    .warned('"nsdelegate" is a filesystem option, which has no effect on a cgroup mount');
});

test("a link at /dev/console in a bound /dev is covered by the terminal, and stays on the host", () => {
  using box = new Sandbox();
  fs.mkdirSync(box.path("dev"));
  fs.symlinkSync("pts/7", box.path("dev/console"));
  box.config.mounts[1] = { destination: "/dev", source: box.path("dev"), options: ["rbind"] };
  box.config.process.terminal = true;
  expect(box.sh("[ /dev/console -ef /dev/pts/0 ] && echo same")).toBe("same");
  expect(fs.readlinkSync(box.path("dev/console"))).toBe("pts/7");
});
