/** The limits that differ little between the two versions of cgroups. */
import type { Resources } from "../../config/resources.ts";
import { isBefore } from "../../config/version.ts";
import { type Context, invalid, RESOURCES_FIELD, type Setting, setting } from "./setting.ts";

export type Section<K extends keyof Resources> = NonNullable<Resources[K]>;

/** Each list of throttles, with its name in v1's files and in v2's `io.max`. */
export const THROTTLES = [
  ["throttleReadBpsDevice", "read_bps", "rbps"],
  ["throttleWriteBpsDevice", "write_bps", "wbps"],
  ["throttleReadIOPSDevice", "read_iops", "riops"],
  ["throttleWriteIOPSDevice", "write_iops", "wiops"],
] as const;

/** Engines written in Go put -1, for "not set", in this unsigned field. */
export function swappinessOf({ swappiness }: Section<"memory">): bigint | undefined {
  return swappiness === 0xffff_ffff_ffff_ffffn ? undefined : swappiness;
}

export function ignore(field: string, reason: string, context: Context): void {
  context.warn(`${RESOURCES_FIELD}.${field}: ignored; ${reason}`);
}

export function checkMemory({ limit, swap, kernel, useHierarchy }: Section<"memory">, context: Context): void {
  if (limit && swap && limit > 0n && swap > 0n && swap < limit) {
    throw invalid("memory.swap", `${swap} is below memory.limit (${limit}), but it counts memory and swap together`);
  }
  if (useHierarchy === false) ignore("memory.useHierarchy", "since Linux 5.11 it cannot be turned off", context);
  if (kernel && kernel > 0n) ignore("memory.kernel", "Linux counts kernel memory towards memory.limit", context);
}

/** `checkBeforeUpdate`: refuses a limit that the container is already over. */
export function checkUsage(
  { limit, swap, checkBeforeUpdate }: Section<"memory">,
  usage: () => string | undefined,
): void {
  const used = checkBeforeUpdate ? usage()?.trim() : undefined;
  if (used === undefined) return;
  const isExceeded = (bytes: bigint = 0n): boolean => bytes > 0n && bytes <= BigInt(used);
  if (isExceeded(swap)) throw invalid("memory.swap", `rejecting memory+swap limit ${swap} <= usage ${used}`);
  if (isExceeded(limit)) throw invalid("memory.limit", `rejecting memory limit ${limit} <= usage ${used}`);
}

/** `cpu.idle` and the weight. The kernel resets the weight when `idle` changes, and takes none while it is on. */
export function cpuWeight(idle: bigint | undefined, weight: Setting | undefined, context: Context): Setting[] {
  const settings = idle === undefined ? [] : [setting("cpu.idle", "cpu.idle", idle, idle === 0n)];
  if (weight && idle === 1n) context.warn(`${weight.field}: ignored, since cpu.idle gives the lowest weight`);
  else if (weight) settings.push(weight);
  return settings;
}

export function cpuset({ cpus, mems }: Section<"cpu">): Setting[] {
  return [
    ...(cpus ? [setting("cpu.cpus", "cpuset.cpus", cpus)] : []),
    ...(mems ? [setting("cpu.mems", "cpuset.mems", mems)] : []),
  ];
}

export function pids({ limit }: Section<"pids">, { ociVersion }: Context): Setting[] {
  if (limit === undefined || (limit === 0n && isBefore(ociVersion, 3))) return [];
  // The first process counts, so 1 allows no fork either. Unlike 0, it lets that process in, and systemd takes it.
  return [setting("pids.limit", "pids.max", limit < 0n ? "max" : limit || 1n, limit < 0n)];
}

/** The limit on reservations fails `mmap`. The one on use, which is all that older kernels have, gives SIGBUS. */
export function hugepages(limits: Section<"hugepageLimits">, suffix: string): Setting[] {
  return limits.flatMap(({ pageSize, limit }, index) => [
    setting(`hugepageLimits[${index}]`, `hugetlb.${pageSize}.${suffix}`, limit),
    setting(`hugepageLimits[${index}]`, `hugetlb.${pageSize}.rsvd.${suffix}`, limit, true),
  ]);
}

export function rdma(devices: Section<"rdma">): Setting[] {
  return Object.entries(devices).flatMap(([device, { hcaHandles, hcaObjects }]) => {
    const handles = hcaHandles === undefined ? "" : ` hca_handle=${hcaHandles}`;
    const objects = hcaObjects === undefined ? "" : ` hca_object=${hcaObjects}`;
    return handles || objects ? setting(`rdma.${device}`, "rdma.max", device + handles + objects) : [];
  });
}
