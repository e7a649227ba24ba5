/** Resources as writes to the files of cgroup v1. Where 0 is no usable value, engines send it to mean "not set". */
import type { Resources } from "../../config/resources.ts";
import { bestEffort, type Context, invalid, type Setting, setting } from "./setting.ts";
import { checkMemory, checkUsage, cpuset, cpuWeight, hugepages, pids, rdma } from "./shared.ts";
import { type Section, swappinessOf, THROTTLES } from "./shared.ts";

const [MIN_SHARES, MAX_SHARES] = [2n, 262144n];

function limitIn(field: string, file: string, value: bigint | undefined): Setting[] {
  return value ? [setting(field, file, value < 0n ? -1n : value, value < 0n)] : [];
}

/**
 * Linux retires a deprecated file by letting writes succeed with no effect, as 7.3 does for the soft limit.
 * A limit that it keeps is never rounded up.
 */
function deprecatedLimitIn(field: string, file: string, value: bigint | undefined): Setting[] {
  if (!value || value < 0n) return limitIn(field, file, value);
  return [{ ...setting(field, file, value), isKept: (content) => BigInt(content) <= value }];
}

function memory(section: Section<"memory">, context: Context): Setting[] {
  const { limit, swap, reservation, kernelTCP, disableOOMKiller } = section;
  checkMemory(section, context);
  checkUsage(section, () => context.current("memory.usage_in_bytes"));
  const swappiness = swappinessOf(section);
  if (swappiness && swappiness > 100n) throw invalid("memory.swappiness", `${swappiness} is not from 0 to 100`);
  const settings = [
    ...deprecatedLimitIn("memory.reservation", "memory.soft_limit_in_bytes", reservation),
    ...deprecatedLimitIn("memory.kernelTCP", "memory.kmem.tcp.limit_in_bytes", kernelTCP).map(bestEffort),
    ...limitIn("memory.limit", "memory.limit_in_bytes", limit),
    // Memory cannot be unlimited while its sum with swap is limited.
    ...limitIn("memory.swap", "memory.memsw.limit_in_bytes", swap || (limit === -1n ? -1n : undefined)),
  ];
  if (swappiness !== undefined) settings.push(setting("memory.swappiness", "memory.swappiness", swappiness));
  if (disableOOMKiller !== undefined) {
    const value = Number(disableOOMKiller);
    settings.push({
      ...setting("memory.disableOOMKiller", "memory.oom_control", value, !disableOOMKiller),
      isKept: (content) => content.includes(`oom_kill_disable ${value}`),
    });
  }
  return settings;
}

function cpu(section: Section<"cpu">, context: Context): Setting[] {
  const { shares, quota, period, burst, idle, realtimePeriod, realtimeRuntime } = section;
  // The kernel would take the nearest value that it allows, and say nothing.
  if (shares && (shares < MIN_SHARES || shares > MAX_SHARES)) {
    const bound =
      shares < MIN_SHARES
        ? `minimum allowed cpu-shares is ${MIN_SHARES}`
        : `maximum allowed cpu-shares is ${MAX_SHARES}`;
    throw invalid("cpu.shares", `the ${bound}`);
  }
  return [
    ...cpuWeight(idle, shares ? setting("cpu.shares", "cpu.shares", shares) : undefined, context),
    ...limitIn("cpu.period", "cpu.cfs_period_us", period),
    ...limitIn("cpu.quota", "cpu.cfs_quota_us", quota),
    ...(burst === undefined ? [] : [setting("cpu.burst", "cpu.cfs_burst_us", burst, burst === 0n)]),
    ...limitIn("cpu.realtimePeriod", "cpu.rt_period_us", realtimePeriod),
    ...limitIn("cpu.realtimeRuntime", "cpu.rt_runtime_us", realtimeRuntime),
    ...cpuset(section),
  ];
}

function blockIO(section: Section<"blockIO">): Setting[] {
  const settings: Setting[] = [];
  const addWeights = (field: string, suffix: string, key: string, weight?: number, leafWeight?: number): void => {
    const weighted = (file: string): Setting => setting(`${field}.weight`, file + suffix, `${key}${weight}`);
    if (weight) settings.push({ ...weighted("blkio.bfq.weight"), otherwise: weighted("blkio.weight") });
    if (leafWeight) settings.push(setting(`${field}.leafWeight`, `blkio.leaf_weight${suffix}`, `${key}${leafWeight}`));
  };
  addWeights("blockIO", "", "", section.weight, section.leafWeight);
  section.weightDevice?.forEach(({ major, minor, weight, leafWeight }, index) =>
    addWeights(`blockIO.weightDevice[${index}]`, "_device", `${major}:${minor} `, weight, leafWeight),
  );
  for (const [list, name] of THROTTLES) {
    section[list]?.forEach(({ major, minor, rate }, index) =>
      settings.push(setting(`blockIO.${list}[${index}]`, `blkio.throttle.${name}_device`, `${major}:${minor} ${rate}`)),
    );
  }
  return settings;
}

function network({ classID, priorities = [] }: Section<"network">): Setting[] {
  return [
    ...(classID === undefined ? [] : [setting("network.classID", "net_cls.classid", classID, classID === 0)]),
    ...priorities.map(({ name, priority }, index) =>
      setting(`network.priorities[${index}]`, "net_prio.ifpriomap", `${name} ${priority}`),
    ),
  ];
}

export function v1Settings(resources: Resources, context: Context): Setting[] {
  if (Object.keys(resources.unified ?? {}).length > 0) {
    throw invalid("unified", "invalid configuration for this host, whose controllers are on cgroup v1");
  }
  return [
    ...pids(resources.pids ?? {}, context),
    ...cpu(resources.cpu ?? {}, context),
    ...blockIO(resources.blockIO ?? {}),
    ...hugepages(resources.hugepageLimits ?? [], "limit_in_bytes"),
    // runc passes over these in an update, which an engine may therefore send to a host without the controllers.
    ...network(resources.network ?? {}).map((wanted) => (context.isUpdate ? bestEffort(wanted) : wanted)),
    ...rdma(resources.rdma ?? {}),
    ...memory(resources.memory ?? {}, context),
  ];
}
