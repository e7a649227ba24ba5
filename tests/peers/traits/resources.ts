/** The cgroup, its limits and its device rules. */
const MIB = 1 << 20;

/** Each gives a part of `linux.resources`, for a config or for `update`. */
export const LIMITS = {
  "memory limits": [
    0.25,
    (r) => {
      const limit = r.pick(64 * MIB, 200 * MIB, 100_000_000, -1, 0);
      const swap = limit > 0 ? r.pick(limit, 2 * limit, -1) : r.pick(-1, 0);
      return {
        memory: {
          limit,
          ...r.fields({ swap, reservation: r.pick(32 * MIB, -1, 0), checkBeforeUpdate: r.chance(0.5) }, 0.4),
        },
      };
    },
  ],
  "memory settings of cgroup v1": [
    0.06,
    (r) => ({
      memory: r.fields(
        {
          swappiness: r.pick(0, 60, 100),
          disableOOMKiller: r.chance(0.5),
          useHierarchy: r.chance(0.5),
          kernel: 64 * MIB,
          kernelTCP: r.pick(8 * MIB, -1),
        },
        0.4,
      ),
    }),
  ],
  "CPU limits": [
    0.25,
    (r) => ({
      cpu: r.fields(
        {
          shares: r.pick(2, 512, 1024, 262_144, 0),
          quota: r.pick(150_000, 200_000, -1, 0),
          period: r.pick(100_000, 50_000, 0),
          burst: r.pick(0, 10_000),
          cpus: r.pick("0", "0-1", "1", ""),
          mems: "0",
        },
        0.4,
      ),
    }),
  ],
  "an idle cgroup": [0.015, (r) => ({ cpu: { idle: r.pick(0, 1) } })],
  "a pids limit": [0.2, (r) => ({ pids: r.fields({ limit: r.pick(100, 2048, -1, -5) }, 0.9) })],
  "IO throttles": [
    0.06,
    (r, { disk }) => {
      const names = [
        "throttleReadBpsDevice",
        "throttleWriteBpsDevice",
        "throttleReadIOPSDevice",
        "throttleWriteIOPSDevice",
      ];
      return {
        blockIO: Object.fromEntries(
          r.some(names).map((name) => [name, [{ ...disk, rate: r.pick(1 << 30, 500_000_000) }]]),
        ),
      };
    },
  ],
  "limits that few hosts have": [
    0.03,
    (r, { disk }) =>
      r.pick(
        { blockIO: { weight: r.pick(0, 500) } },
        { blockIO: { leafWeight: 500 } },
        { blockIO: { weightDevice: [{ ...disk, ...r.fields({ weight: 300, leafWeight: 300 }) }] } },
        { hugepageLimits: [{ pageSize: "2MB", limit: 4 * MIB }] },
        { network: { classID: r.pick(0, 0x10001) } },
        { network: { priorities: [{ name: "lo", priority: 3 }] } },
        { rdma: { none0: { hcaHandles: 3, hcaObjects: 4 } } },
        { cpu: { realtimePeriod: 500_000, ...r.fields({ realtimeRuntime: 0 }) } },
      ),
  ],
  "unified settings": [
    0.08,
    (r, host) => {
      if (!host.cgroupV2 && r.chance(0.95)) return undefined;
      const limits = host.hasLimits
        ? {
            "memory.high": "300000000",
            "pids.max": "77",
            "cpu.weight": "42",
            "memory.oom.group": "1",
            "cpu.max": "max 20000",
          }
        : {};
      return { unified: r.fields({ "cgroup.max.depth": "3", ...limits }, 0.4) };
    },
  ],
  "a faulty limit": [
    0.008,
    (r) =>
      r.pick(
        { cpu: { cpus: "4000" } },
        { cpu: { quota: 10 } },
        { memory: { limit: 200 * MIB, swap: 100 * MIB } },
        { memory: { limit: -2 } },
      ),
  ],
};

/** A host without the controllers refuses most limits under every runtime, so it gets few. */
export function addLimits(resources, make, r, host) {
  const part = make(r, host);
  if (!part || (!host.hasLimits && !part.unified && r.chance(0.9))) return false;
  for (const [section, value] of Object.entries(part))
    resources[section] = Array.isArray(value) ? value : { ...resources[section], ...value };
}

const rule = (allow, type, major, minor, access) => ({ allow, type, major, minor, access });

export const RESOURCE_TRAITS = {
  "a cgroup path": [
    0.3,
    (s, r) => {
      if (s.callerUid !== 0 && r.chance(0.9)) return false;
      s.linux.cgroupsPath = r.pick(
        `/${s.id}`,
        `/peers/${s.id}`,
        `peers/${s.id}/`,
        `/peers/x/../${s.id}`,
        `/../${s.id}`,
        `../${s.id}`,
      );
    },
  ],
  "the systemd driver": [
    0.3,
    (s) => {
      if (!s.host.hasSystemd || s.callerUid !== 0) return false;
      s.globalFlags.push("--systemd-cgroup");
      s.linux.cgroupsPath = `machine.slice:peers:${s.id}`;
    },
  ],
  ...Object.fromEntries(
    Object.entries(LIMITS).map(([name, [odds, make]]) => [
      name,
      [odds, (s, r) => (s.callerUid === 0 || r.chance(0.05)) && addLimits(s.linux.resources, make, r, s.host)],
    ]),
  ),
  "no fork": [0.004, (s) => s.callerUid === 0 && s.host.hasLimits && void (s.linux.resources.pids = { limit: 0 })],
  "allowed devices": [
    0.25,
    (s, r) => {
      const choices = [
        rule(true, "c", 60, 1, "rwm"),
        rule(true, "c", 60, undefined, "r"),
        rule(true, "c", 61, -1, "rw"),
        rule(true, "b", 60, 1, "w"),
        rule(true, "c", 1, 11, "r"),
        rule(true, "b", undefined, undefined, "r"),
      ];
      (s.linux.resources.devices ??= []).push(...r.some(choices, 0.3));
    },
  ],
  "every device but some": [
    0.08,
    (s, r) => {
      const choices = [
        rule(false, "c", 60, 1, "rwm"),
        rule(false, "c", 61, undefined, "w"),
        rule(false, "b", 60, 1, "r"),
        rule(false, "c", 10, 200, "rwm"),
      ];
      (s.linux.resources.devices ??= []).push(
        rule(true, r.pick("a", undefined), undefined, undefined, "rwm"),
        ...r.some(choices, 0.2),
      );
    },
  ],
  "a sloppy device rule": [
    0.03,
    (s, r) => {
      const choices = [
        rule(true, "c", 60, 2, "rwa"),
        rule(true, "c", 60, 2, "rr"),
        rule(undefined, "c", 62, 1, "r"),
        rule(true, "a", 60, 1, "rw"),
        rule(true, "c", 60, 2, undefined),
        rule(true, "p", 60, 2, "r"),
      ];
      (s.linux.resources.devices ??= []).push(r.pick(...choices));
    },
  ],
  "no device rules": [0.05, (s) => void delete s.linux.resources.devices],
  "Intel RDT": [
    0.002,
    (s) => {
      s.linux.intelRdt = { closID: "", schemata: [], l3CacheSchema: "", memBwSchema: "", enableMonitoring: false };
    },
  ],
};
