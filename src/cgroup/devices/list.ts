/** Device rules as cgroup v1 holds them: a default, and a list of exceptions in no order. */
import { BuncError } from "../../errors.ts";
import { Access, accessTo, ANY, covers, type DeviceAccess, type DevicePattern, DEVICES_FIELD } from "./rules.ts";
import { formatAccess, parseAccess, type Rule } from "./rules.ts";

export interface DeviceList {
  allowByDefault: boolean;
  exceptions: DeviceAccess[];
}

export type ListWrite = readonly [file: "devices.allow" | "devices.deny", line: string];

export function formatPattern({ type, major, minor }: DevicePattern): string {
  return `${type} ${major === ANY ? "*" : major >>> 0}:${minor === ANY ? "*" : minor >>> 0}`;
}

/** One pattern for each set of devices that the rules can tell apart, in their order, which `devices.list` shows. */
function distinctPatterns(rules: readonly Rule[]): DevicePattern[] {
  const patterns = new Map<string, DevicePattern>();
  const add = ({ type, major, minor }: DevicePattern): unknown =>
    patterns.set(`${type}${major}:${minor}`, { type, major, minor });
  const byMinor = rules.filter((rule) => rule.major === ANY && rule.minor !== ANY);
  for (const rule of rules) {
    if (rule.major !== ANY || rule.minor !== ANY) add(rule);
    if (rule.minor !== ANY) continue;
    for (const { type, minor } of byMinor) if (type === rule.type) add({ type, major: rule.major, minor });
  }
  add({ type: "b", major: ANY, minor: ANY });
  add({ type: "c", major: ANY, minor: ANY });
  return [...patterns.values()];
}

/** For the few rules of most containers, an index costs more than it saves. */
const MAX_UNINDEXED = 100;

/** Finds the items that cover a pattern, in their order. */
function indexByPattern<T extends DevicePattern>(items: readonly T[]): (pattern: DevicePattern) => T[] {
  if (items.length <= MAX_UNINDEXED) return (pattern) => items.filter((item) => covers(item, pattern));
  const positions = Map.groupBy(items.keys(), (position) => formatPattern(items[position]!));
  return ({ type, major, minor }) =>
    [...new Set([ANY, major])]
      .flatMap((major) => [...new Set([ANY, minor])].map((minor) => formatPattern({ type, major, minor })))
      .flatMap((key) => positions.get(key) ?? [])
      .sort((a, b) => a - b)
      .map((position) => items[position]!);
}

/** `undefined` if an exception would itself need an exception. */
function exceptionsTo(allowByDefault: boolean, rules: readonly Rule[]): DeviceAccess[] | undefined {
  const flip = allowByDefault ? Access.ALL : 0;
  const rulesFor = indexByPattern(rules);
  const all = distinctPatterns(rules).map((pattern) => ({
    ...pattern,
    access: accessTo(pattern, rulesFor(pattern)) ^ flip,
  }));
  const entriesFor = indexByPattern(all);
  const exceptions: DeviceAccess[] = [];
  for (const entry of all) {
    const wider = entriesFor(entry).filter((other) => other !== entry);
    if (wider.some((other) => other.access & ~entry.access)) return undefined;
    if (entry.access === 0 || wider.some((other) => other.access === entry.access)) continue;
    // Opening for reading and writing needs one entry that has both. Making a node never comes with either.
    const namesMknod = rulesFor(entry).some((rule) => rule.access & Access.MKNOD && covers(entry, rule));
    exceptions.push(namesMknod ? entry : { ...entry, access: entry.access & ~Access.MKNOD });
  }
  return exceptions.filter((entry) => entry.access !== 0);
}

/** The list that means exactly what `rules` mean. */
export function toDeviceList(rules: readonly Rule[]): DeviceList {
  const isOpen = (type: "b" | "c"): boolean => accessTo({ type, major: ANY, minor: ANY }, rules) === Access.ALL;
  const preferred = isOpen("b") && isOpen("c");
  for (const allowByDefault of [preferred, !preferred]) {
    const exceptions = exceptionsTo(allowByDefault, rules);
    if (exceptions) return { allowByDefault, exceptions };
  }
  const cause = "cgroup v1 cannot both allow part of a denied range of devices and deny part of an allowed one";
  throw new BuncError("unsupported", `${DEVICES_FIELD}: ${cause}`);
}

/** Reads `devices.list`. The kernel does not show the exceptions to "allow". */
export function parseDeviceList(text: string): DeviceList {
  const number = (digits: string): number => (digits === "*" ? ANY : Number(digits) | 0);
  const exceptions = Array.from(text.matchAll(/^([bc]) (\S+):(\S+) (\w+)$/gm), ([, type, major, minor, access]) => ({
    type: type as "b" | "c",
    major: number(major!),
    minor: number(minor!),
    access: parseAccess(access!),
  }));
  return { allowByDefault: text.startsWith("a"), exceptions };
}

/** The writes that lead to `wanted`. From one allow-list to another, a device on both stays usable throughout. */
export function listWrites(wanted: DeviceList, current?: DeviceList): ListWrite[] {
  const lines = (file: ListWrite[0], entries: readonly DeviceAccess[], except: readonly DeviceAccess[]): ListWrite[] =>
    entries.flatMap((entry) => {
      const same = except.find((other) => covers(other, entry) && covers(entry, other));
      const access = entry.access & ~(same?.access ?? 0);
      return access === 0 ? [] : [[file, `${formatPattern(entry)} ${formatAccess(access)}`] as const];
    });
  if (wanted.allowByDefault) return [["devices.allow", "a"], ...lines("devices.deny", wanted.exceptions, [])];
  if (!current || current.allowByDefault)
    return [["devices.deny", "a"], ...lines("devices.allow", wanted.exceptions, [])];
  return [
    ...lines("devices.allow", wanted.exceptions, current.exceptions),
    ...lines("devices.deny", current.exceptions, wanted.exceptions),
  ];
}
