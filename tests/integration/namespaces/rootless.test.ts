import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { hasSystemd, inGuest, testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { chownTree, linesOf, mapping, USER, UserSandbox } from "../../support/users.ts";

/** Prints each mount that a path under /sys/fs/cgroup leads to, and whether it is read-only. */
const CGROUP_MOUNTS = `awk '$5 ~ "^/sys/fs/cgroup" { print substr($6, 1, 2), $5 }' /proc/self/mountinfo`;

function mapSubordinateIds(box) {
  box.config.linux.uidMappings.push(mapping(USER.firstSubordinate, 65_536, 1));
  box.config.linux.gidMappings.push(mapping(USER.firstSubordinate, 65_536, 1));
  return box;
}

test("an ordinary user runs the config of spec --rootless as it is", () => {
  using box = new UserSandbox();
  const input = "echo is $(id -u) on $(hostname) at $(tty); touch /file; exit 7\n";
  const { status, stdout, stderr } = box.call(["run", "--bundle", box.bundle, box.id], { input });
  expect({ status, stderr }).toEqual({ status: 7, stderr: "" });
  expect(stdout).toContain("is 0 on bunc at /dev/pts/0");
  expect(stdout).toContain("Read-only file system");
  expect(box.leftovers()).toEqual([]);
});

test("an ordinary user creates, execs in, starts, kills and deletes a container", async () => {
  using box = new UserSandbox().create();
  expect(box.state()).toMatchObject({ status: "created", owner: `#${USER.uid}` });
  expect(linesOf(box.ok("exec", box.id, "cat", "/proc/self/uid_map"))).toEqual([`0 ${USER.uid} 1`]);
  box.ok("start", box.id);
  expect(box.ok("exec", "-t", box.id, "sh", "-c", "tty; cat /proc/1/comm")).toBe("/dev/pts/0\nsleep\n");
  box.ok("kill", box.id, "KILL");
  await box.reaches("stopped");
  box.ok("delete", box.id);
  expect(box.leftovers()).toEqual([]);
});

test("an ordinary user's container joins the user and network namespaces of another, as in a pod", () => {
  using pod = new UserSandbox();
  pod.config.linux.namespaces.push({ type: "network" });
  const { pid } = pod.detach().state();
  const paths = ["user", "net"].map((name) => `/proc/${pid}/ns/${name}`);
  using box = new UserSandbox().withoutNamespace("user");
  box.config.linux.namespaces.push({ type: "user", path: paths[0] }, { type: "network", path: paths[1] });
  const output = box.detach().ok("exec", box.id, "sh", "-c", "readlink /proc/1/ns/user; readlink /proc/self/ns/net");
  expect(linesOf(output)).toEqual(paths.map((path) => fs.readlinkSync(path)));
});

test("newuidmap and newgidmap give an ordinary user's container more ids, and only those granted", () => {
  using box = mapSubordinateIds(new UserSandbox().withSubordinateIds());
  box.config.root.readonly = false;
  box.config.process.user = { uid: 1000, gid: 1000, additionalGids: [5] };
  box.create();
  expect(box.ok("exec", box.id, "sh", "-c", "id -G; touch /tmp/made")).toBe("1000 5\n");
  expect(fs.statSync(`${box.rootfs}/tmp/made`).uid).toBe(USER.firstSubordinate + 999);
  box.ok("start", box.id);
  expect(box.ok("exec", "-t", "-u", "7", box.id, "sh", "-c", "stat -c %u $(tty)")).toBe("7\n");
  box.ok("delete", "--force", box.id);

  box.config.linux.uidMappings[1].hostID += 1;
  expect(box.refused()).toMatch(/linux\.uidMappings: newuidmap: .*\/etc\/subuid/);
});

test("run.oci.keep_original_groups keeps the caller's access by group, which is otherwise dropped", () => {
  using box = mapSubordinateIds(new UserSandbox().withSubordinateIds());
  const file = box.write("shared", "for the group\n", 0o040);
  fs.chownSync(file, 0, USER.group);
  box.config.mounts.push({ source: file, destination: "/shared", options: ["bind"] });
  expect(box.sh("cat /shared 2>&1; true")).toContain("Permission denied");
  box.config.annotations = { "run.oci.keep_original_groups": "1" };
  box.script("cat /shared; exec sleep 1000").detach();
  expect(box.ok("exec", box.id, "cat", "/shared")).toBe("for the group\n");
  expect(box.output).toBe("for the group\n");
});

test("what an ordinary user cannot have is refused by field", () => {
  using box = new UserSandbox();
  const original = structuredClone(box.config);
  const refusal = (change) => {
    box.config = structuredClone(original);
    change(box.config);
    return box.refused();
  };
  expect(refusal(({ linux }) => (linux.resources = { pids: { limit: 5 } }))).toContain("linux.resources.pids.limit: ");
  expect(
    refusal(({ linux }) => {
      linux.namespaces.push({ type: "network" });
      linux.netDevices = { absent0: {} };
    }),
  ).toContain("linux.netDevices: moving an interface needs CAP_NET_ADMIN");
  expect(
    refusal(({ linux }) => {
      linux.namespaces = linux.namespaces.filter(({ type }) => type !== "user");
      linux.uidMappings = linux.gidMappings = [];
    }),
  ).toMatch(/linux\.namespaces: .*needs a user namespace.*spec --rootless/);
});

test("no mount under /sys/fs/cgroup is writable, with or without a cgroup namespace", () => {
  using box = new UserSandbox();
  for (const _ of ["with", "without"]) {
    const mounts = linesOf(box.sh(CGROUP_MOUNTS));
    expect(mounts).toContain("ro /sys/fs/cgroup");
    expect(mounts.filter((line) => !line.startsWith("ro "))).toEqual([]);
    box.withoutNamespace("cgroup");
  }
});

test("bunc works inside a user namespace of the caller's, as rootless Podman calls it", async () => {
  using box = new UserSandbox().withSubordinateIds();
  const holder = Bun.spawn(
    [
      ...box.commandLine([]).slice(0, -3),
      "unshare",
      "--map-root-user",
      "--map-auto",
      "--mount",
      "sh",
      "-c",
      "echo; cat",
    ],
    { stdin: "pipe" },
  );
  using _holder = { [Symbol.dispose]: () => holder.kill() };
  await holder.stdout.getReader().read();
  using _container = { [Symbol.dispose]: () => box.bunc("delete", "--force", box.id) };
  box.wrapper = [];
  box.inner = ["nsenter", `--target=${holder.pid}`, "--user", "--mount", "--preserve-credentials"];

  box.withoutNamespace("user").config.linux.namespaces.push({ type: "network" });
  box.config.linux.uidMappings = box.config.linux.gidMappings = [];
  box.config.linux.resources = { devices: [{ allow: false, access: "rwm" }] };
  box.config.process.user = { uid: 1000, gid: 1000 };
  box.create();
  expect(box.ok("exec", box.id, "sh", "-c", "id -u; head -c 3 /dev/zero | wc -c")).toBe("1000\n3\n");
  box.ok("start", box.id);
  expect(box.ok("exec", "-t", box.id, "sh", "-c", `tty; ${CGROUP_MOUNTS} | grep -c ^rw; true`)).toBe("/dev/pts/0\n0\n");
  box.ok("delete", "--force", box.id);

  // Podman's --userns=keep-id nests a second user namespace.
  box.config.linux.namespaces.push({ type: "user" });
  box.config.linux.uidMappings = box.config.linux.gidMappings = [mapping(1, 1000), mapping(0, 1, 1000)];
  expect(box.sh("id -u; stat -c %u /bin")).toBe("1000\n1000");
});

test("without XDG_RUNTIME_DIR an ordinary user's state goes in a directory that is theirs alone", () => {
  using box = new UserSandbox();
  const [tmp, run] = ["tmp", "run"].map((name) => box.path(name));
  for (const path of [run, `${tmp}/${box.directory.split("/").at(-1)}`]) fs.mkdirSync(path, { recursive: true });
  fs.chmodSync(tmp, 0o1777);
  // The scratch directory stays where it was, though /tmp is replaced.
  const replaceTmp = `mount --bind ${box.directory} ${tmp}/${box.directory.split("/").at(-1)}; mount --rbind ${tmp} /tmp`;
  box.preparing(`mount --bind ${run} /run; ${replaceTmp}`);
  box.inner = ["env", "-u", "XDG_RUNTIME_DIR"];
  box.stateRoot = undefined;
  const keptIn = (root) => {
    box.ok(...box.script("true").launchArgs("run", "--keep"));
    expect(fs.readdirSync(root)).toEqual([box.id]);
    expect(fs.statSync(root)).toMatchObject({ uid: USER.uid, mode: 0o40700 });
    box.ok("delete", box.id);
  };

  const fallback = `${tmp}/bunc-${USER.uid}`;
  keptIn(fallback);
  fs.chownSync(fallback, USER.uid + 1, 0);
  fs.chmodSync(fallback, 0o777);
  expect(box.fails("list")).toContain(`cannot keep state in /tmp/bunc-${USER.uid}`);

  fs.mkdirSync(`${run}/user/${USER.uid}`, { recursive: true });
  chownTree(`${run}/user/${USER.uid}`, USER.uid);
  keptIn(`${run}/user/${USER.uid}/bunc`);
  box.inner = ["env", `XDG_RUNTIME_DIR=${box.bundle}`];
  keptIn(`${box.bundle}/bunc`);
});

testIf(inGuest && hasSystemd, "a user with a delegated cgroup v2")(
  "a logged-in user gets limits from systemd, and cannot lift them from inside though the files are the user's",
  () => {
    using box = new Sandbox();
    chownTree(box.directory, "tester");
    box.wrapper = ["runuser", "-u", "tester", "--", "env", "XDG_RUNTIME_DIR=/run/user/1000"];
    box.flags = ["--systemd-cgroup"];
    box.ok("spec", "--rootless", "--bundle", box.bundle);
    box.config = JSON.parse(fs.readFileSync(`${box.bundle}/config.json`, "utf8"));
    box.config.process.terminal = false;
    box.config.linux.resources = { pids: { limit: 4 } };
    for (const _ of ["with a cgroup namespace", "without"]) {
      const { stdout, stderr } = box
        .script(
          `
          echo max >$(find /sys/fs/cgroup/ -path "*${box.id}*/pids.max" | grep . || echo /sys/fs/cgroup/pids.max)
          for count in 1 2 3 4; do sleep 1000 & echo $count; done`,
        )
        .run();
      expect(stdout).toBe("1\n2\n3\n");
      expect(stderr).toMatch(/pids\.max: Read-only file system\n.*can't fork/);
      box.withoutNamespace("cgroup");
    }
  },
);

test("an ordinary user's container gets its sysctls where /proc/sys is a mount of its own, as under LXC", () => {
  using box = new UserSandbox();
  fs.mkdirSync(box.path("whole"));
  box.preparing(`mount -t proc proc ${box.path("whole")}; mount --bind -o ro /proc/sys /proc/sys`);
  box.config.linux.namespaces.push({ type: "network" });
  box.config.linux.sysctl = { "net.ipv4.ping_group_range": "0 0" };
  expect(box.sh("cat /proc/sys/net/ipv4/ping_group_range")).toBe("0\t0");
});

test("a device rule that allows with no access is refused, although an ordinary user's rules are not applied", () => {
  using box = new UserSandbox();
  box.config.linux.resources = { devices: [{ allow: true, type: "c", major: 60, minor: 2 }] };
  expect(box.refused()).toContain("linux.resources.devices[0].access: is required in a rule that allows");
});
