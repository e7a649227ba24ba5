/** What the spec forbids in a single field, runc runs all the same, and is clear enough to be run safely. */
import { SPEC_VERSION } from "./version.ts";

export interface Repaired {
  /** If absent, the field or entry is taken out. */
  value?: unknown;
  /** The object that the field is in is taken out, too. */
  dropsParent?: boolean;
  /** Said in a warning, where something is left out or may not be what was meant. */
  effect?: string;
}

/** Gets the faulty value and the object that it is in. Returns `undefined` for a fault that stays an error. */
type Repair = (value: unknown, parent: Readonly<Record<string, unknown>>) => Repaired | undefined;

const IGNORED: Repaired = { effect: "it is ignored" };

const isAbsent = (value: unknown): boolean => value === undefined || value === null;
const isWhole = (value: unknown): value is number => Number.isInteger(value);

/** Go reads a field that is absent or `null` as the zero of its type. */
function zero(make: () => unknown): Repair {
  return (value) => (isAbsent(value) ? { value: make() } : undefined);
}

const zeroNumber = zero(() => 0);
const zeroText = zero(() => "");
const zeroObject = zero(() => ({}));

/** Text that only the container reads. In a path, a replaced character could make a mask miss. */
const freeText: Repair = (value, parent) =>
  typeof value === "string" && !value.isWellFormed()
    ? { value: value.toWellFormed(), effect: "U+FFFD takes the place of what is not Unicode" }
    : zeroText(value, parent);

const fromRoot: Repair = (path) => {
  if (path === "" || path === null) return IGNORED;
  return typeof path === "string" && !path.startsWith("/") ? { value: `/${path}` } : undefined;
};

/** runc keeps the lower bits, as the kernel does of a umask. */
function lowerBits(mask: number): Repair {
  return (value, parent) =>
    isWhole(value) && value > mask
      ? { value: value & mask, effect: `${value & mask} is used` }
      : zeroNumber(value, parent);
}

function nearest(least: number, most: number): Repair {
  return (value) =>
    isWhole(value) ? { value: Math.max(least, Math.min(value, most)), effect: "the nearest is used" } : undefined;
}

const nearestNice = nearest(-20, 19);

/** To chown(2), this is "leave it as it is". */
const unchangedOwner: Repair = (id) => (id === 0xffff_ffff ? {} : undefined);

/** By the end of a field's path, since `exec` and `update` read parts of a config. The first that matches counts. */
const REPAIRS: Readonly<Record<string, Repair>> = {
  ".ociVersion": (version) => (typeof (version ?? "") === "string" ? { value: SPEC_VERSION } : undefined),
  ".root.path": (path) =>
    isAbsent(path) || path === "" ? { value: ".", effect: "the bundle is the root" } : undefined,
  ".annotations[]": freeText,

  ".args[]": freeText,
  ".env[]": (entry, parent) => (entry === null ? undefined : freeText(entry, parent)),
  ".consoleSize.height": lowerBits(0xffff),
  ".consoleSize.width": lowerBits(0xffff),
  ".user.umask": lowerBits(0o777),
  ".rlimits[].soft": zeroNumber,
  ".rlimits[].hard": zeroNumber,
  // runc checks it only in a config, and only for the two policies that use it.
  ".process.scheduler.nice": (nice, parent) =>
    parent.policy === "SCHED_OTHER" || parent.policy === "SCHED_BATCH" ? undefined : nearestNice(nice, parent),
  ".scheduler.nice": nearestNice,
  // runc checks this one, too, only in a config.
  ".process.ioPriority.priority": () => undefined,
  ".ioPriority.priority": nearest(0, 7),

  // As with crun, 0 is no timeout.
  ".timeout": (seconds) => (isWhole(seconds) && seconds >= 0 ? {} : undefined),
  ".options[]": zeroText,
  ".uidMappings[].containerID": zeroNumber,
  ".uidMappings[].hostID": zeroNumber,
  ".gidMappings[].containerID": zeroNumber,
  ".gidMappings[].hostID": zeroNumber,

  ".devices[].path": (path, parent) => (path ? fromRoot(path, parent) : { ...IGNORED, dropsParent: true }),
  ".devices[].uid": unchangedOwner,
  ".devices[].gid": unchangedOwner,
  ".maskedPaths[]": fromRoot,
  ".readonlyPaths[]": fromRoot,
  ".sysctl[]": zeroText,
  ".timeOffsets[]": zeroObject,
  ".netDevices[]": zeroObject,
  ".personality.flags": (flags) => (Array.isArray(flags) ? { effect: "they are ignored" } : undefined),

  ".devices[].allow": zero(() => false),
  ".devices[].access": (access, { allow }) => {
    if (typeof access !== "string") return undefined;
    const known = access.replace(/[^rwm]/g, "");
    // "RWM" may well mean all three. To drop a rule that denies would allow more than was meant.
    if (!allow && /[RWM]/.test(access)) return undefined;
    return known
      ? { value: known, effect: "the other letters are ignored" }
      : { dropsParent: true, effect: "the rule is ignored" };
  },
  "Device[].major": zeroNumber,
  "Device[].minor": zeroNumber,
  ".hugepageLimits[].limit": zeroNumber,
  ".priorities[].priority": zeroNumber,
  ".rdma[]": zeroObject,
  ".unified[]": zeroText,

  ".seccomp.defaultAction": (action, { syscalls = [] }) =>
    (isAbsent(action) || action === "") && Array.isArray(syscalls) && syscalls.length === 0
      ? { dropsParent: true, effect: "the container has no filter" }
      : undefined,
  ".syscalls[].names": zero(() => []),
  ".args[].index": zeroNumber,
  ".args[].value": zeroNumber,
};

/** `shape` is a path such as `.process.rlimits[].soft`. */
export function findRepair(shape: string): Repair | undefined {
  return Object.entries(REPAIRS).find(([ending]) => shape.endsWith(ending))?.[1];
}
