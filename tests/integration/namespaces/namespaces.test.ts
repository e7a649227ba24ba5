import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { hostname } from "node:os";
import { dirname } from "node:path";
import { Sandbox } from "../../support/sandbox.ts";

const FILES = { pid: "pid", network: "net", ipc: "ipc", uts: "uts", mount: "mnt", cgroup: "cgroup" };
const SHOW = `for n in ${Object.values(FILES).join(" ")}; do readlink /proc/self/ns/$n; done`;
const namespacesOf = (pid) => Object.values(FILES).map((file) => fs.readlinkSync(`/proc/${pid}/ns/${file}`));

test("listed namespaces are new, and take the names and sysctls without changing the host's", () => {
  using box = new Sandbox();
  const host = () => [
    hostname(),
    ...["net/ipv4/ip_default_ttl", "kernel/msgmax"].map((name) => fs.readFileSync(`/proc/sys/${name}`, "utf8")),
  ];
  const before = host();
  box.config.linux.namespaces.push({ type: "cgroup" });
  Object.assign(box.config, { hostname: "inside", domainname: "example.test" });
  box.config.linux.sysctl = { "net.ipv4.ip_default_ttl": "77", "kernel/msgmax": "4321" };
  box.config.linux.readonlyPaths = ["/proc/sys"];
  const files = "kernel/hostname kernel/domainname net/ipv4/ip_default_ttl kernel/msgmax";
  const lines = box.sh(`${SHOW}; echo $$; cd /proc/sys; cat ${files}; ip -o link show up | cut -d' ' -f2`).split("\n");
  expect(lines.slice(0, 6).filter((name) => namespacesOf("self").includes(name))).toEqual([]);
  expect(lines.slice(6)).toEqual(["1", "inside", "example.test", "77", "4321", "lo:"]);
  expect(host()).toEqual(before);
});

test("a namespace with a path is joined", () => {
  using first = new Sandbox();
  first.config.linux.namespaces.push({ type: "cgroup" });
  const { pid } = first.detach().state();
  using second = new Sandbox();
  second.config.linux.namespaces = Object.entries(FILES).map(([type, file]) => ({
    type,
    path: type === "mount" ? undefined : `/proc/${pid}/ns/${file}`,
  }));
  const shared = second
    .sh(SHOW)
    .split("\n")
    .map((name) => namespacesOf(pid).includes(name));
  expect(shared).toEqual([true, true, true, true, false, true]);
});

test("a mount namespace with a path is joined", async () => {
  using box = new Sandbox();
  const holder = Bun.spawn(["unshare", "--mount", "sh", "-c", "echo; exec sleep 1000"]);
  try {
    await holder.stdout.getReader().read();
    box.config.linux.namespaces[4].path = `/proc/${holder.pid}/ns/mnt`;
    expect(box.sh("readlink /proc/self/ns/mnt")).toBe(fs.readlinkSync(`/proc/${holder.pid}/ns/mnt`));
  } finally {
    holder.kill();
    await holder.exited;
  }
});

test("with no namespaces the host's are inherited, and delete takes the mounts away again", () => {
  using box = new Sandbox();
  box.config.linux.namespaces = [];
  box.config.mounts.push({ destination: "/data", source: dirname(box.write("volume/file", "")), options: ["rbind"] });
  expect(box.sh(SHOW).split("\n")).toEqual(namespacesOf("self"));
  expect(box.leftovers()).toEqual([]);

  box.script("sleep 1000").detach();
  expect(box.ok("exec", box.id, "ls", "/data")).toBe("file\n");
  box.ok("delete", "--force", box.id);
  box.config.process.args = ["missing"];
  expect(box.refused()).toContain("not found");
});

test("a sysctl is refused when its namespace is joined but is the host's", () => {
  using box = new Sandbox();
  box.config.linux.namespaces[1].path = `/proc/${process.pid}/ns/net`;
  box.config.linux.sysctl = { "net.ipv4.ip_default_ttl": fs.readFileSync("/proc/sys/net/ipv4/ip_default_ttl", "utf8") };
  expect(box.refused()).toContain("is not allowed in the host's network namespace");
});

test("a sysctl does not replace a name, or another sysctl, without a word", () => {
  using box = new Sandbox();
  Object.assign(box.config, { hostname: "box", domainname: "field" });
  box.config.linux.sysctl = { "kernel.hostname": "other" };
  expect(box.refused()).toContain('linux.sysctl["kernel.hostname"]: conflicts with the field "hostname"');
  box.config.linux.sysctl = { "kernel.domainname": "sysctl" };
  expect(box.warned('overrides the field "domainname"', "cat /proc/sys/kernel/domainname")).toBe("sysctl");
  box.config.linux.sysctl = { "kernel.shmmni": "10", "kernel/shmmni": "20" };
  expect(box.warned('overrides "kernel.shmmni"', "cat /proc/sys/kernel/shmmni")).toBe("20");
});

test("the caller's own mount namespace is refused by path, and so is a sysctl in its own IPC namespace", () => {
  using box = new Sandbox().withoutNamespace("mount");
  box.wrapper = ["unshare", "--mount", "--ipc"];
  box.config.linux.namespaces.push({ type: "mount", path: "/proc/self/ns/mnt" });
  expect(box.refused()).toContain("is the caller's own mount namespace");
  box.config.linux.namespaces = [{ type: "mount" }, { type: "ipc", path: "/proc/self/ns/ipc" }];
  box.config.linux.sysctl = { "kernel.shmmni": "10" };
  expect(box.refused()).toContain("is not allowed in the host's ipc namespace");
});

test("a container with a pid namespace of its own joins another's cgroup namespace", () => {
  using first = new Sandbox();
  first.config.linux.namespaces.push({ type: "cgroup" });
  const path = `/proc/${first.detach().state().pid}/ns/cgroup`;
  using second = new Sandbox();
  second.config.linux.namespaces.push({ type: "cgroup", path });
  expect(second.sh("readlink /proc/self/ns/cgroup; grep -vc " + second.id + " /proc/self/cgroup; true")).toBe(
    `${fs.readlinkSync(path)}\n0`,
  );
});
