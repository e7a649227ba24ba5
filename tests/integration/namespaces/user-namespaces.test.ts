import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { CgroupSandbox, VIEWS } from "../../support/cgroups.ts";
import { testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { chownTree, linesOf, MAPPED_ROOT, mapping, withUserNamespace } from "../../support/users.ts";

const bind = (source, destination, ...options) => ({ source, destination, options: ["bind", ...options] });

test("the container's root is an unprivileged user of the host, with power over its own namespaces only", () => {
  using box = withUserNamespace(new Sandbox()).grant("CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_NET_ADMIN");
  box.config.linux.uidMappings = [mapping(MAPPED_ROOT, 1000), mapping(300_000, 10, 1000)];
  box.config.linux.sysctl = { "net.ipv4.ip_forward": "1", "kernel.shmmni": "77", "fs.mqueue.msg_max": "33" };
  box.config.hostname = "mapped";
  box.config.process.user.additionalGids = [5];
  box.config.mounts.push(bind(box.write("secret", "of the host's root", 0o600), "/secret"), {
    destination: "/dev/mqueue",
    type: "mqueue",
  });
  const output = box.sh(`
    id -u; id -G; hostname; cat /proc/self/uid_map
    cd /proc/sys; cat net/ipv4/ip_forward kernel/shmmni fs/mqueue/msg_max
    touch /tmp/own /tmp/given; chown 1001:7 /tmp/given
    cat /secret 2>&1; stat -c %u /secret /dev/mqueue
    ip link set lo mtu 1400 && head -c 3 /dev/zero | wc -c`);
  expect(linesOf(output)).toEqual([
    ...["0", "0 5", "mapped", "0 200000 1000", "1000 300000 10", "1", "77", "33"],
    ...["cat: can't open '/secret': Permission denied", "65534", "0", "3"],
  ]);
  expect(fs.statSync(`${box.rootfs}/tmp/own`)).toMatchObject({ uid: MAPPED_ROOT, gid: MAPPED_ROOT });
  expect(fs.statSync(`${box.rootfs}/tmp/given`)).toMatchObject({ uid: 300_001, gid: MAPPED_ROOT + 7 });
});

test("a container runs though its root is not mapped", () => {
  using box = withUserNamespace(new Sandbox());
  box.config.linux.uidMappings = box.config.linux.gidMappings = [mapping(MAPPED_ROOT, 1, 1000)];
  box.config.process.user = { uid: 1000, gid: 1000 };
  expect(box.sh("id -u; stat -c %u /bin /dev")).toBe("1000\n1000\n1000");
});

test("mappings that the kernel cannot take, and ids outside the mappings, are refused by field", () => {
  using box = withUserNamespace(new Sandbox());
  box.config.process.user.additionalGids = [70_000];
  expect(box.refused()).toMatch(/process\.user\.additionalGids: .*must be mapped in the user namespace/);
  box.config.process.user.additionalGids = [];
  box.config.linux.gidMappings.push(mapping(400_000, 10, 5));
  expect(box.refused()).toContain("linux.gidMappings: ranges overlap");
});

test("run gives a mapped user a terminal that is the user's own", () => {
  using box = withUserNamespace(new Sandbox());
  Object.assign(box.config.process, { terminal: true, user: { uid: 1000, gid: 1000 } });
  expect(box.sh("tty; stat -c %u /dev/console; echo again >/dev/stdout")).toBe("/dev/pts/0\n1000\nagain");
});

test("exec enters the user namespace of a created container and of a running one, with or without a terminal", () => {
  using box = withUserNamespace(new Sandbox()).create();
  const script = "id -u; cat /proc/self/uid_map; grep CapEff /proc/self/status";
  expect(linesOf(box.ok("exec", box.id, "sh", "-c", script))).toEqual([
    "0",
    "0 200000 65536",
    "CapEff: 0000000020000420",
  ]);
  box.ok("start", box.id);
  expect(box.ok("exec", "-t", "-u", "1000:1000", box.id, "sh", "-c", "stat -c %u $(tty); touch /tmp/made")).toBe(
    "1000\n",
  );
  expect(fs.statSync(`${box.rootfs}/tmp/made`).uid).toBe(MAPPED_ROOT + 1000);
  expect(box.fails("exec", "-u", "70000", box.id, "true")).toMatch(/process\.user \(70000:0\): .*must be mapped/);
});

test("a container joins another's user namespace, with namespaces of that one's and of the host's", () => {
  using first = withUserNamespace(new Sandbox()).detach();
  using outsider = new Sandbox().detach();
  const [ofFirst, ofOutsider] = [first, outsider].map((box) => `/proc/${box.state().pid}/ns`);
  const paths = { user: `${ofFirst}/user`, network: `${ofFirst}/net`, ipc: `${ofOutsider}/ipc` };

  using box = new Sandbox();
  chownTree(box.rootfs, MAPPED_ROOT);
  box.config.linux.namespaces.push({ type: "user" });
  for (const namespace of box.config.linux.namespaces) namespace.path = paths[namespace.type];
  box.detach();
  const script = "for name in user net ipc; do readlink /proc/1/ns/$name; readlink /proc/self/ns/$name; done";
  const expected = Object.values(paths).flatMap((path) => Array(2).fill(fs.readlinkSync(path)));
  expect(linesOf(box.ok("exec", box.id, "sh", "-c", script))).toEqual(expected);
  expect(fs.readFileSync(`/proc/${box.state().pid}/status`, "utf8")).toContain(`Uid:\t${MAPPED_ROOT}\t`);
});

test("a root filesystem and bind sources work from a directory that the mapped root cannot search", () => {
  using box = withUserNamespace(new Sandbox());
  const file = box.write("volume/file", "reached\n");
  fs.chmodSync(box.path("volume"), 0o777);
  fs.symlinkSync(file, box.path("link"));
  fs.chmodSync(box.directory, 0o700);
  box.config.mounts.push(
    bind(box.path("volume"), "/directory"),
    bind(box.path("link"), "/file"),
    bind(box.path("volume"), "/sealed", "ro"),
  );
  expect(linesOf(box.sh("cat /directory/file /file; touch /directory/new /sealed/newer 2>&1; ls /sealed"))).toEqual([
    ...["reached", "reached", "touch: /sealed/newer: Read-only file system"],
    ...["file", "new"],
  ]);
  box.config.mounts.push(bind(box.path("absent"), "/absent"));
  expect(box.refused()).toMatch(/mounts\[7\] \(\/absent\): .*absent: no such file or directory/);
});

test("an idmapped mount shifts owners by the container's mappings or by its own, and ridmap reaches submounts", () => {
  using box = withUserNamespace(new Sandbox());
  const [volume, other] = [box.path("volume"), box.path("other")];
  box.write("volume/below/.keep", "");
  box.write("other/file", "");
  box.wrapper = ["unshare", "--mount", "sh", "-ec", `mount --bind ${other} ${volume}/below; exec "$@"`, "sh"];
  const own = { uidMappings: [mapping(MAPPED_ROOT + 5, 1)], gidMappings: [mapping(MAPPED_ROOT + 6, 1)] };
  box.config.mounts.push(
    bind(volume, "/plain", "rbind"),
    bind(volume, "/top", "rbind", "idmap"),
    bind(volume, "/all", "rbind", "ridmap"),
    { ...bind(volume, "/own", "rbind"), ...own },
  );
  expect(linesOf(box.sh("stat -c '%n %u:%g' /plain /top /top/below /all/below /own; touch /top/made"))).toEqual([
    "/plain 65534:65534",
    "/top 0:0",
    "/top/below 65534:65534",
    "/all/below 0:0",
    "/own 5:6",
  ]);
  expect(fs.statSync(`${volume}/made`)).toMatchObject({ uid: 0, gid: 0 });
});

test("a mount is idmapped without a user namespace, and a filesystem that cannot be is named", () => {
  using box = new Sandbox();
  const mappings = { uidMappings: [mapping(1000, 1)], gidMappings: [mapping(2000, 1)] };
  box.config.mounts.push({ ...bind(box.write("file", ""), "/file", "idmap"), ...mappings });
  expect(box.sh("stat -c %u:%g /file")).toBe("1000:2000");
  box.config.mounts.push({ ...bind("/proc/version", "/version", "idmap"), ...mappings });
  expect(box.refused()).toMatch(/mounts\[5\] \(\/version\): idmap .*a filesystem that supports idmapped mounts/);
});

testIf(VIEWS.includes("v2"), "cgroup v2")(
  "in a user namespace that is joined, its own mappings decide who gets the cgroup",
  () => {
    using first = withUserNamespace(new Sandbox()).detach();
    using box = new CgroupSandbox("v2").mountCgroups("rw");
    chownTree(box.rootfs, MAPPED_ROOT);
    box.config.process.user = { uid: 1000, gid: 1000 };
    box.config.linux.namespaces.push({ type: "user", path: `/proc/${first.state().pid}/ns/user` });
    const script = "mkdir /sys/fs/cgroup/sub && stat -c %u /sys/fs/cgroup/cgroup.procs";
    expect(box.sh(script)).toBe("1000");
    // Podman's placeholder.
    box.config.linux.uidMappings = [mapping(0, 1)];
    expect(box.warned("linux.uidMappings: ignored; the user namespace that is joined", script)).toBe("1000");
  },
);

test("a device is refused if the host's node at its path is another device", () => {
  using box = withUserNamespace(new Sandbox());
  box.config.linux.devices = [{ path: "/dev/zero", type: "c", major: 1, minor: 7 }];
  expect(box.refused()).toContain("it is another device");
});
