import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { inGuest } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { withUserNamespace } from "../../support/users.ts";

/** A scratch network namespace. It stands in for the host's, or for one that an engine has made. */
async function network(...commands) {
  const holder = Bun.spawn(["unshare", "--net", "sh", "-c", "echo; exec cat"], { stdin: "pipe" });
  await holder.stdout.getReader().read();
  const path = `/proc/${holder.pid}/ns/net`;
  const wrapper = ["nsenter", `--net=${path}`];
  execFileSync("nsenter", [wrapper[1], "ip", "-batch", "-"], { input: commands.join("\n") });
  return { path, wrapper, [Symbol.dispose]: () => holder.kill() };
}

/** By name, every interface but `lo`. The kernel's own link-local addresses are left out. */
function interfacesIn(path) {
  const links = JSON.parse(execFileSync("nsenter", [`--net=${path}`, "ip", "-json", "address"], { encoding: "utf8" }));
  const describe = ({ ifindex, flags, mtu, address, master, addr_info }) => ({
    ...{ index: ifindex, isUp: flags.includes("UP"), mtu, mac: address, master },
    addresses: addr_info.flatMap(({ local, prefixlen }) => (local.startsWith("fe80") ? [] : [`${local}/${prefixlen}`])),
  });
  return Object.fromEntries(links.filter(({ ifname }) => ifname !== "lo").map((link) => [link.ifname, describe(link)]));
}

const veth = (name) => `link add ${name} type veth peer name ${name}-peer`;

function joining(box, { path }) {
  box.config.linux.namespaces.find(({ type }) => type === "network").path = path;
  return box;
}

test("an interface arrives renamed and up, with its permanent global addresses, and carries traffic", async () => {
  using host = await network(
    veth("wire"),
    "link set wire mtu 1400 address 02:00:00:00:00:01 up",
    "address add 192.0.2.2/24 dev wire label wire:a",
    "address add 2001:db8::2/64 dev wire nodad",
    "address add 198.51.100.1/24 dev wire valid_lft 1000 preferred_lft 1000",
    "address add 203.0.113.1/24 dev wire scope link",
    "address add 192.0.2.1/24 dev wire-peer",
    "link set wire-peer up",
  );
  using box = withUserNamespace(new Sandbox()).grant("CAP_NET_RAW");
  box.wrapper = host.wrapper;
  box.config.linux.netDevices = { wire: { name: "eth0" } };
  box.config.linux.sysctl = { "net.ipv4.conf.eth0.arp_notify": "1" };
  box.create();
  expect(interfacesIn(`/proc/${box.state().pid}/ns/net`)).toMatchObject({
    eth0: { isUp: true, mtu: 1400, mac: "02:00:00:00:00:01", addresses: ["192.0.2.2/24", "2001:db8::2/64"] },
  });
  expect(Object.keys(interfacesIn(host.path))).toEqual(["wire-peer"]);
  expect(box.ok("exec", box.id, "ping", "-c", "1", "192.0.2.1")).toContain("1 packets received");
});

test("a template takes a free name, and interfaces stay in a joined namespace after the container", async () => {
  using host = await network(veth("one"), veth("two"), veth("kept"), "address add 192.0.2.1/24 dev one");
  using pod = await network(veth("net0"));
  using box = joining(new Sandbox(), pod);
  box.wrapper = host.wrapper;
  box.config.linux.netDevices = { one: { name: "net%d" }, two: { name: "net1" }, kept: {} };
  box.sh("true");
  const found = interfacesIn(pod.path);
  expect(Object.keys(found).sort()).toEqual(["kept", "net0", "net0-peer", "net1", "net2"]);
  expect(found).toMatchObject({ net0: { isUp: false }, net2: { isUp: true, addresses: ["192.0.2.1/24"] } });
});

test("a create that fails gives every interface back as it was", async () => {
  using host = await network(
    ...[veth("one"), veth("two"), "link add bridge0 type bridge", "link set two master bridge0", "link set one up"],
    ...["address add 192.0.2.1/24 dev one", "address add 203.0.113.1/24 dev one scope link"],
    ...(inGuest ? ["link add dummy7 type dummy"] : ["tuntap add dummy7 mode tap"]),
  );
  const before = interfacesIn(host.path);
  using box = new Sandbox();
  box.wrapper = host.wrapper;
  const refusal = (devices) => {
    box.config.linux.netDevices = { one: { name: "eth0" }, ...devices };
    const line = box.refused();
    expect(interfacesIn(host.path)).toEqual(before);
    return line;
  };
  expect(refusal({ absent: {} })).toContain('linux.netDevices["absent"]: the host has no such interface');
  expect(refusal({ two: { name: "lo" } })).toContain('["two"]: the container has an interface named "lo" already');
  expect(refusal({ two: { name: "eth0" } })).toContain('linux.netDevices["two"]: move the interface: file exists');
  expect(refusal({ bridge0: {} })).toContain('linux.netDevices["bridge0"]: move the interface: invalid argument');
  expect(refusal({ two: { name: "sixteen-bytes-xx" } })).toContain("an interface name of up to 15 bytes");
  box.config.process.args = ["absent"];
  expect(refusal({ two: { name: "eth%d" }, dummy7: {} })).toContain("executable file not found");
  joining(box, host);
  expect(refusal({})).toContain("linux.netDevices: the container's network namespace is the caller's own");
});
