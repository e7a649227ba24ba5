import { expect, test } from "bun:test";
import { cgroupFile, CgroupSandbox, MIB, onDemand, ROOT, VIEWS } from "../../support/cgroups.ts";
import { cgroupV2, eventually, testIf } from "../../support/host.ts";

const device = (minor) => ({ type: "c", major: 60, minor });

test.each(VIEWS)("on %s, new device rules replace the old, and an update without any keeps them", async (view) => {
  using box = new CgroupSandbox(view).limit({ devices: [{ allow: true, access: "rw", ...device(1) }] });
  box.config.linux.devices = [1, 2].map((minor) => ({ path: `/dev/d${minor}`, ...device(minor) }));
  const probe = onDemand(box, "opens /dev/d1; opens /dev/d2");
  box.detach();
  const after = (resources) => {
    expect(box.update(resources).stderr).toBe("");
    return probe();
  };
  expect(await after({})).toBe("+++ ---");
  expect(await after({ devices: [{ allow: true, access: "r", ...device(2) }] })).toBe("--- +--");
  expect(await after({ devices: [{ allow: true, access: "rwm" }] })).toBe("+++ +++");
  expect(await after({ devices: [{ allow: false, access: "rwm" }] })).toBe("--- ---");
});

test.each(VIEWS)("on %s, rules that only repeat the config's, beside other limits, change nothing", async (view) => {
  const [denyAll, first, second] = [
    { allow: false, access: "rwm" },
    ...[1, 2].map((minor) => ({ allow: true, access: "rw", ...device(minor) })),
  ];
  using box = new CgroupSandbox(view).limit({ devices: [denyAll, first] });
  box.config.linux.devices = [1, 2].map((minor) => ({ path: `/dev/d${minor}`, ...device(minor) }));
  const probe = onDemand(box, "opens /dev/d1; opens /dev/d2");
  box.detach();
  const limits = box.isV2 ? { unified: { "cgroup.max.depth": "5" } } : { pids: { limit: 50 } };
  const after = (resources) => {
    expect(box.update(resources).stderr).toBe("");
    return probe();
  };
  expect(await after({ ...limits, devices: [denyAll] })).toBe("+++ ---");
  expect(await after({ ...limits, devices: [{ ...denyAll, type: "a", major: -1, access: "mwr" }, first] })).toBe(
    "+++ ---",
  );
  expect(await after({ ...limits, devices: [denyAll, second] })).toBe("--- +++");
  expect(await after({ ...limits, devices: [denyAll, first] })).toBe("--- +++");
  expect(await after({ devices: [denyAll, first] })).toBe("+++ ---");
});

testIf(!cgroupV2, "cgroup v1")(
  "on v1, a change of limits keeps what a hook has allowed, and passes over sub-cgroups",
  async () => {
    using box = new CgroupSandbox().limit({ devices: [{ allow: false, access: "rwm" }] });
    box.config.linux.cgroupsPath = `${box.parent}/c`;
    const devices = `${ROOT}/devices${box.parent}/c`;
    const script = `echo "c 60:1 rw" >${devices}/devices.allow; mkdir ${devices}/nested`;
    box.config.hooks = { prestart: [{ path: "/bin/sh", args: ["sh", "-ec", script] }] };
    box.config.linux.devices = [{ path: "/dev/d1", ...device(1) }];
    const probe = onDemand(box, "opens /dev/d1");
    const { pid } = box.detach().state();
    expect(box.update({ ...box.config.linux.resources, pids: { limit: 40 } }).stderr).toBe("");
    expect([await probe(), cgroupFile(pid, "pids.max")]).toEqual(["+++", "40"]);
  },
);

test("limits that depend on each other move together in both directions, or not at all", async () => {
  const small = { memory: { limit: 16 * MIB, swap: 16 * MIB }, cpu: { quota: 80_000, burst: 70_000 } };
  const large = { memory: { limit: 64 * MIB, swap: 64 * MIB }, cpu: { quota: 200_000, burst: 150_000 } };
  using box = new CgroupSandbox().limit({ ...small, pids: { limit: 30 } });
  const probe = onDemand(box, "eat 32M");
  const { pid } = box.detach().state();
  expect(box.update(large).stderr).toBe("");
  expect(await probe()).toBe("eat=0");
  expect(box.update(small).stderr).toBe("");

  const failing = { ...large, pids: { limit: 9 }, cpu: { ...large.cpu, idle: 1, mems: "63" } };
  expect(box.update({ cpu: { shares: 262144, period: 90_000 } }).stderr).toBe("");
  expect(box.update(failing).stderr).toMatch(/^bunc: .*cpu.mems: write "63"[^\n]*\n$/);
  expect(await probe()).toBe("eat=137");
  expect(cgroupFile(pid, "pids.max")).toBe("30");
  expect(cgroupFile(pid, "cpu.shares", "cpu.weight")).toMatch(/^(262144|10000)$/);
  expect(cgroupFile(pid, "cpu.cfs_quota_us", "cpu.max")).toMatch(/^80000( 90000)?$/);
});

test("checkBeforeUpdate refuses a memory limit that the container is already over, and it runs on", async () => {
  using box = new CgroupSandbox().script("dd if=/dev/zero of=/dev/fill bs=1M count=8 2>&-; echo full; exec sleep 1000");
  const { pid } = box.detach().state();
  await eventually(() => box.output === "full\n");
  const update = (limit) => box.update({ memory: { limit, checkBeforeUpdate: true } }).stderr;
  expect(update(4 * MIB)).toContain(`rejecting memory limit ${4 * MIB} <= usage`);
  expect(update(32 * MIB)).toBe("");
  expect(cgroupFile(pid, "memory.limit_in_bytes", "memory.max")).toBe(String(32 * MIB));
  expect(box.state().status).toBe("running");
});
