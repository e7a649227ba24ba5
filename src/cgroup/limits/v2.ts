/** Resources, which the spec defines in the terms of cgroup v1, as writes to the files of cgroup v2. */
import type { Resources } from "../../config/resources.ts";
import { bestEffort, type Context, invalid, isKeyed, RESOURCES_FIELD, type Setting, setting } from "./setting.ts";
import { checkMemory, checkUsage, cpuset, cpuWeight, hugepages, ignore, pids, rdma } from "./shared.ts";
import { type Section, swappinessOf, THROTTLES } from "./shared.ts";

/** Writing these would move or kill processes, or leave the container unable to start. */
const NOT_SETTINGS = ["cgroup.procs", "cgroup.threads", "cgroup.kill", "cgroup.freeze"];

/** The curve that runc and crun share. It maps the least, the default and the greatest value onto v2's. */
export function sharesToWeight(shares: bigint): number {
  if (shares <= 2n) return 1;
  if (shares >= 262144n) return 10000;
  const log = Math.log2(Number(shares));
  return Math.ceil(10 ** ((log * log + 125 * log) / 612 - 7 / 34));
}

/** From 10-1000 to 1-10000. */
export function blkioToIoWeight(weight: number): number {
  return 1 + Math.floor(((weight - 10) * 9999) / 990);
}

function ignoreV1Only(values: Record<string, unknown>, context: Context): void {
  for (const field of Object.keys(values)) if (values[field]) ignore(field, "cgroup v2 has no such setting", context);
}

function limitIn(field: string, file: string, value: bigint | undefined): Setting[] {
  return value ? [setting(field, file, value < 0n ? "max" : value, value < 0n)] : [];
}

/** The spec's `swap` counts memory too, and v2's does not. */
function swapLimit({ limit, swap }: Section<"memory">, context: Context): Setting[] {
  const [field, file] = ["memory.swap", "memory.swap.max"];
  if (!swap) return limitIn(field, file, limit === -1n ? -1n : undefined);
  if (swap === -1n || limit === -1n) return limitIn(field, file, swap);
  const memoryMax = limit ? String(limit) : (context.current("memory.max")?.trim() ?? "max");
  if (memoryMax === "max") throw invalid(field, "needs memory.limit, since it counts memory and swap together");
  checkMemory({ limit: BigInt(memoryMax), swap }, context);
  const swapOnly = swap - BigInt(memoryMax);
  return [setting(field, file, swapOnly, swapOnly === 0n)];
}

function memory(section: Section<"memory">, context: Context): Setting[] {
  const { limit, reservation, kernelTCP, disableOOMKiller } = section;
  const hasSwappiness = swappinessOf(section) !== undefined;
  ignoreV1Only({ "memory.swappiness": hasSwappiness, "memory.disableOOMKiller": disableOOMKiller }, context);
  checkMemory(section, context);
  checkUsage(section, () => context.current("memory.current"));
  if (kernelTCP && kernelTCP > 0n) {
    ignore("memory.kernelTCP", "cgroup v2 counts socket buffers towards memory.limit", context);
  }
  return [
    ...limitIn("memory.reservation", "memory.low", reservation),
    ...swapLimit(section, context),
    ...limitIn("memory.limit", "memory.max", limit),
  ];
}

/** One file holds the quota and the period. If only one is given, the other stays as it is. */
function bandwidth({ quota, period }: Section<"cpu">, context: Context): Setting[] {
  if (!quota && !period) return [];
  const [oldQuota, oldPeriod] = (context.current("cpu.max") ?? "max 100000").trim().split(" ");
  const newQuota = !quota ? oldQuota : quota < 0n ? "max" : quota;
  const field = quota && period ? "cpu.quota and period" : quota ? "cpu.quota" : "cpu.period";
  return [setting(field, "cpu.max", `${newQuota} ${period || oldPeriod}`, newQuota === "max")];
}

function cpu(section: Section<"cpu">, context: Context): Setting[] {
  const { shares, burst, idle, realtimePeriod, realtimeRuntime } = section;
  ignoreV1Only({ "cpu.realtimeRuntime": realtimeRuntime, "cpu.realtimePeriod": realtimePeriod }, context);
  return [
    ...cpuWeight(idle, shares ? setting("cpu.shares", "cpu.weight", sharesToWeight(shares)) : undefined, context),
    ...bandwidth(section, context),
    ...(burst === undefined ? [] : [setting("cpu.burst", "cpu.max.burst", burst, burst === 0n)]),
    ...cpuset(section),
  ];
}

function blockIO(section: Section<"blockIO">, context: Context): Setting[] {
  const settings: Setting[] = [];
  const addWeight = (field: string, key: string, weight?: number, leafWeight?: number): void => {
    ignoreV1Only({ [`${field}.leafWeight`]: leafWeight }, context);
    if (!weight) return;
    const scaled = setting(`${field}.weight`, "io.weight", `${key}${blkioToIoWeight(weight)}`);
    // This file takes a weight for one device only where the io.cost model is turned on for it.
    const otherwise = key === "" ? scaled : bestEffort(scaled);
    settings.push({ ...setting(`${field}.weight`, "io.bfq.weight", `${key}${weight}`), otherwise });
  };
  addWeight("blockIO", "", section.weight, section.leafWeight);
  section.weightDevice?.forEach(({ major, minor, weight, leafWeight }, index) =>
    addWeight(`blockIO.weightDevice[${index}]`, `${major}:${minor} `, weight, leafWeight),
  );
  for (const [list, , key] of THROTTLES) {
    section[list]?.forEach(({ major, minor, rate }, index) =>
      settings.push(setting(`blockIO.${list}[${index}]`, "io.max", `${major}:${minor} ${key}=${rate || "max"}`)),
    );
  }
  return settings;
}

function unified(files: Section<"unified">, context: Context): Setting[] {
  const isIdle = files["cpu.idle"]?.trim() === "1";
  return Object.entries(files).flatMap(([file, text]) => {
    const field = `unified[${JSON.stringify(file)}]`;
    if (file === "cgroup.freeze" && text.trim() === "0" && !context.isUpdate) return [];
    if (NOT_SETTINGS.includes(file)) throw invalid(field, "is an action on processes, not a setting");
    if (file === "cpu.weight" && isIdle) {
      context.warn(`${RESOURCES_FIELD}.${field}: ignored, since cpu.idle gives the lowest weight`);
      return [];
    }
    // The kernel reads one line from each write.
    const lines = text.split("\n").filter((line) => line.trim() !== "");
    return (lines.length > 0 ? lines : [""]).map((line) => setting(field, file, line));
  });
}

export function v2Settings(resources: Resources, context: Context): Setting[] {
  const { network = {}, unified: files = {} } = resources;
  ignoreV1Only({ "network.classID": network.classID, "network.priorities": network.priorities?.length }, context);
  const converted = [
    ...pids(resources.pids ?? {}, context),
    ...cpu(resources.cpu ?? {}, context),
    ...blockIO(resources.blockIO ?? {}, context),
    ...hugepages(resources.hugepageLimits ?? [], "max"),
    ...rdma(resources.rdma ?? {}),
    ...memory(resources.memory ?? {}, context),
  ];
  // `unified` wins over a converted value. A quota alone there still takes its period from the converted one.
  const stands = ({ file }: Setting): boolean => !Object.hasOwn(files, file) || isKeyed(file) || file === "cpu.max";
  const settings = [...converted.filter(stands), ...unified(files, context)];
  // A lower `memory.max` can kill, which no rollback undoes, so it waits until all else has worked.
  return settings.sort((a, b) => Number(a.file === "memory.max") - Number(b.file === "memory.max"));
}
