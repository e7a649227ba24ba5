import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { reversal } from "../../src/cgroup/limits/setting.ts";
import { v1Settings } from "../../src/cgroup/limits/v1.ts";
import { blkioToIoWeight, sharesToWeight, v2Settings } from "../../src/cgroup/limits/v2.ts";
import { holds } from "../support/generated.ts";

function convert(settingsOf, resources, { current = {}, ociVersion = "1.3.0" } = {}) {
  const warnings = [];
  const context = { ociVersion, current: (file) => current[file], warn: (message) => warnings.push(message) };
  const lines = settingsOf(resources, context).map(
    ({ file, value, optional }) => `${file}${optional ? "?" : ""}=${value}`,
  );
  return [...lines, ...warnings.map((warning) => `warning ${warning.split(":")[0]}`)].join("; ");
}

const v1 = (...args) => convert(v1Settings, ...args);
const v2 = (...args) => convert(v2Settings, ...args);
const disk = { major: 8, minor: 0 };

// A question mark shows a write that is skipped where its file is missing.
test.each([
  ["nothing", { memory: {}, cpu: {}, pids: {}, blockIO: {}, network: {}, unified: {} }, "", ""],
  [
    "zeros that mean unset",
    {
      memory: { limit: 0n, swap: 0n, reservation: 0n, kernel: 0n },
      cpu: { shares: 0n, quota: 0n, period: 0n, cpus: "" },
    },
    "",
    "",
  ],
  [
    "memory and swap",
    { memory: { limit: 100n, swap: 150n, reservation: 50n } },
    "memory.soft_limit_in_bytes=50; memory.limit_in_bytes=100; memory.memsw.limit_in_bytes=150",
    "memory.low=50; memory.swap.max=50; memory.max=100",
  ],
  [
    "no swap",
    { memory: { limit: 100n, swap: 100n } },
    "memory.limit_in_bytes=100; memory.memsw.limit_in_bytes=100",
    "memory.swap.max?=0; memory.max=100",
  ],
  [
    "unlimited memory",
    { memory: { limit: -1n } },
    "memory.limit_in_bytes?=-1; memory.memsw.limit_in_bytes?=-1",
    "memory.swap.max?=max; memory.max?=max",
  ],
  [
    "kernel memory",
    { memory: { kernel: 9n, kernelTCP: 8n } },
    "memory.kmem.tcp.limit_in_bytes=8; warning linux.resources.memory.kernel",
    "warning linux.resources.memory.kernel; warning linux.resources.memory.kernelTCP",
  ],
  [
    "bandwidth",
    { cpu: { quota: 5000n, period: 20000n, burst: 100n } },
    "cpu.cfs_period_us=20000; cpu.cfs_quota_us=5000; cpu.cfs_burst_us=100",
    "cpu.max=5000 20000; cpu.max.burst=100",
  ],
  ["no quota", { cpu: { quota: -1n } }, "cpu.cfs_quota_us?=-1", "cpu.max?=max 100000"],
  ["shares", { cpu: { shares: 1024n, idle: 0n } }, "cpu.idle?=0; cpu.shares=1024", "cpu.idle?=0; cpu.weight=100"],
  [
    "idle",
    { cpu: { shares: 1024n, idle: 1n } },
    "cpu.idle=1; warning linux.resources.cpu.shares",
    "cpu.idle=1; warning linux.resources.cpu.shares",
  ],
  ["no forks", { pids: { limit: 0n } }, "pids.max=1", "pids.max=1"],
  ["unlimited forks", { pids: { limit: -1n } }, "pids.max?=max", "pids.max?=max"],
  [
    "block IO",
    {
      blockIO: {
        weight: 500,
        weightDevice: [{ ...disk, weight: 20 }],
        throttleReadIOPSDevice: [{ ...disk, rate: 0n }],
      },
    },
    "blkio.bfq.weight=500; blkio.bfq.weight_device=8:0 20; blkio.throttle.read_iops_device=8:0 0",
    "io.bfq.weight=500; io.bfq.weight=8:0 20; io.max=8:0 riops=max",
  ],
  [
    "huge pages, to the last digit",
    { hugepageLimits: [{ pageSize: "2MB", limit: 2n ** 63n + 1n }] },
    "hugetlb.2MB.limit_in_bytes=9223372036854775809; hugetlb.2MB.rsvd.limit_in_bytes?=9223372036854775809",
    "hugetlb.2MB.max=9223372036854775809; hugetlb.2MB.rsvd.max?=9223372036854775809",
  ],
  ["RDMA", { rdma: { mlx: { hcaHandles: 0 } } }, "rdma.max=mlx hca_handle=0", "rdma.max=mlx hca_handle=0"],
])("converts %s", (_name, resources, onV1, onV2) => {
  expect([v1(resources), v2(resources)]).toEqual([onV1, onV2]);
});

test("a pids limit of 0 is unset before spec 1.3", () => {
  expect(v2({ pids: { limit: 0n } }, { ociVersion: "1.2.1" })).toBe("");
});

test.each([
  ["memory.swappiness", { memory: { swappiness: 0n } }, "memory.swappiness=0"],
  ["memory.disableOOMKiller", { memory: { disableOOMKiller: true } }, "memory.oom_control=1"],
  ["cpu.realtimeRuntime", { cpu: { realtimeRuntime: 5n } }, "cpu.rt_runtime_us=5"],
  ["blockIO.leafWeight", { blockIO: { leafWeight: 10 } }, "blkio.leaf_weight=10"],
  ["network.classID", { network: { classID: 7 } }, "net_cls.classid=7"],
  ["network.priorities", { network: { priorities: [{ name: "lo", priority: 2 }] } }, "net_prio.ifpriomap=lo 2"],
])("%s is for v1 only, and a warning on v2", (field, resources, onV1) => {
  expect(v1(resources)).toBe(onV1);
  expect(v2(resources)).toBe(`warning linux.resources.${field}`);
});

test("the values that engines send for unset v1 settings pass on v2", () => {
  expect(v2({ memory: { disableOOMKiller: false, swappiness: 2n ** 64n - 1n }, cpu: { realtimeRuntime: 0n } })).toBe(
    "",
  );
});

test("an update of one value of a pair keeps the other", () => {
  const current = { "cpu.max": "5000 20000\n", "memory.max": "100\n" };
  expect(v2({ cpu: { quota: 7000n } }, { current })).toBe("cpu.max=7000 20000");
  expect(v2({ cpu: { period: 9000n } }, { current })).toBe("cpu.max=5000 9000");
  expect(v2({ memory: { swap: 130n } }, { current })).toBe("memory.swap.max=30");
});

test("unified is written line by line, and wins over a converted value", () => {
  const unified = { "memory.max": "9", "io.max": "8:0 rbps=2\n8:1 wbps=3\n" };
  expect(v2({ memory: { limit: 5n }, unified })).toBe("io.max=8:0 rbps=2; io.max=8:1 wbps=3; memory.max=9");
});

test.each([
  [v1, { memory: { limit: 9n, swap: 8n } }, "memory.swap: 8 is below memory.limit"],
  [v2, { memory: { swap: 8n } }, "memory.swap: needs memory.limit"],
  [v1, { memory: { swappiness: 101n } }, "memory.swappiness: 101 is not from 0 to 100"],
  [v1, { cpu: { shares: 1n } }, "cpu.shares: the minimum allowed cpu-shares is 2"],
  [v1, { unified: { "pids.max": "1" } }, "unified: invalid configuration"],
  [v2, { unified: { "cgroup.procs": "1" } }, 'unified["cgroup.procs"]: is an action'],
])("refuses a bad limit by name (%#)", (settingsOf, resources, message) => {
  expect(() => settingsOf(resources)).toThrow(`linux.resources.${message}`);
});

test("what asks for nothing that the kernel could do is passed over", () => {
  for (const convert of [v1, v2]) {
    expect(convert({ memory: { useHierarchy: false }, rdma: { mlx: {} } })).toBe(
      "warning linux.resources.memory.useHierarchy",
    );
  }
  expect(v2({ unified: { "cgroup.freeze": "0" } })).toBe("");
});

test("checkBeforeUpdate refuses a limit that is already exceeded", () => {
  const current = { "memory.current": "50\n", "memory.usage_in_bytes": "50\n" };
  for (const settingsOf of [v1, v2]) {
    const update = (limit) => settingsOf({ memory: { limit, checkBeforeUpdate: true } }, { current });
    expect(() => update(50n)).toThrow("rejecting memory limit 50 <= usage 50");
    expect(update(51n)).toEndWith("=51");
  }
});

test("weights keep their order and their range on v2", async () => {
  expect([2n, 1024n, 262144n].map(sharesToWeight)).toEqual([1, 100, 10000]);
  expect([10, 1000].map(blkioToIoWeight)).toEqual([1, 10000]);
  const isOrdered = (shares) => 1 <= sharesToWeight(shares) && sharesToWeight(shares) <= sharesToWeight(shares + 1n);
  await holds(fc.property(fc.bigInt(1n, 300_000n), isOrdered), 2000);
});

test.each([
  ["cpu.max", "1 2", "max 100000\n", "max 100000"],
  ["cpuset.cpus", "0", "\n", ""],
  ["memory.oom_control", "1", "oom_kill_disable 0\nunder_oom 0\n", "0"],
  ["io.weight", "50", "default 100\n8:0 7\n", "default 100"],
  ["io.weight", "8:0 50", "default 100\n8:0 7\n", "8:0 7"],
  ["io.bfq.weight", "8:1 50", "default 100\n8:16 7\n", "8:1 default"],
  ["io.max", "8:0 rbps=5", "", "8:0 rbps=max wbps=max riops=max wiops=max"],
  ["blkio.throttle.read_bps_device", "8:0 5", "8:1 3\n", "8:0 0"],
])("a write to %s can be taken back (%#)", (file, value, before, expected) => {
  expect(reversal({ field: "field", file, value }, before).value).toBe(expected);
});

test.each([
  [{ reservation: 8193n }, "8192\n", "9223372036854771712\n"],
  [{ kernelTCP: 8192n }, "8192\n", "9223372036854771712\n"],
  [{ disableOOMKiller: true }, "oom_kill_disable 1\nunder_oom 0\n", "oom_kill_disable 0\nunder_oom 1\n"],
])("a write to a deprecated file of v1 counts only if the file then shows it: %#", (memory, kept, discarded) => {
  const [{ isKept }] = v1Settings({ memory }, {});
  expect([isKept(kept), isKept(discarded)]).toEqual([true, false]);
});
