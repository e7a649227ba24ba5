/** Changing the access to one device, and leaving the other rules as they are, whoever has put them there. */
import { BuncError } from "../../errors.ts";
import { attachDeviceProgram, instructionsOf, loadDeviceProgram } from "../../linux/bpf.ts";
import { openDirectory, readText } from "../../linux/files.ts";
import type { CgroupRecord } from "../cgroup.ts";
import { v1Directory } from "../layout.ts";
import { findOwnProgram, isExpectedRefusal, PROGRAM_NAME, writeAll } from "./apply.ts";
import { type DeviceList, formatPattern, type ListWrite, parseDeviceList } from "./list.ts";
import { compileDeviceProgram, overrideProgram } from "./program.ts";
import {
  Access,
  accessTo,
  covers,
  type DeviceOverride,
  type DevicePattern,
  formatAccess,
  resolveRules,
  type Rule,
} from "./rules.ts";

const readList = (directory: string): DeviceList => parseDeviceList(readText(`${directory}/devices.list`));

const accessUnder = ({ underlying, denied, granted }: DeviceOverride): number => (underlying & ~denied) | granted;

function listedAccess(device: DevicePattern, entries: DeviceList["exceptions"]): number {
  return entries.reduce((access, entry) => (covers(entry, device) ? access | entry.access : access), 0);
}

/** The override that a device has, or else one that changes nothing. `configured` are the config's rules. */
export function overrideOf(
  record: CgroupRecord,
  { type, major, minor }: DevicePattern,
  configured: readonly Rule[],
): DeviceOverride {
  const device = { type, major, minor };
  const existing = record.deviceOverrides?.find((override) => covers(override, device));
  if (existing) return existing;
  const v1 = record.owned ? v1Directory(record, "devices") : undefined;
  const list = v1 === undefined ? undefined : readList(v1);
  const underlying =
    list?.allowByDefault === false ? listedAccess(device, list.exceptions) : accessTo(device, configured);
  return { ...device, underlying, denied: 0, granted: 0 };
}

/** The cgroup's overrides, with this one for its device. */
export function overridesWith({ deviceOverrides = [] }: CgroupRecord, override: DeviceOverride): DeviceOverride[] {
  const others = deviceOverrides.filter((other) => !covers(other, override));
  return override.denied | override.granted ? [...others, override] : others;
}

function overrideInList(directory: string, from: DeviceOverride, to: DeviceOverride): void {
  const [gained, lost] = [accessUnder(to) & ~accessUnder(from), accessUnder(from) & ~accessUnder(to)];
  const ranges = readList(directory).exceptions.filter((entry) => !covers(to, entry));
  if (listedAccess(to, ranges) & lost) {
    throw new BuncError("unsupported", "cgroup v1 cannot deny one device of a range that a rule allows");
  }
  const line = (access: number): string => `${formatPattern(to)} ${formatAccess(access)}`;
  const writes: ListWrite[] = [];
  // Opening for reading and writing needs one entry that has both.
  if (gained) writes.push(["devices.allow", line(gained | (accessUnder(to) & ~Access.MKNOD))]);
  if (lost) writes.push(["devices.deny", line(lost)]);
  writeAll(directory, writes);
}

function overrideInProgram(directory: string, overrides: readonly DeviceOverride[]): void {
  using cgroup = openDirectory(directory);
  using current = findOwnProgram(cgroup, "in-use");
  if (!current && overrides.every(({ denied }) => denied === 0)) return;
  const code = current ? instructionsOf(current) : compileDeviceProgram(resolveRules([{ allow: true, access: "rwm" }]));
  if (!code)
    throw new BuncError("unsupported", "the kernel hides the cgroup's device filter; see net.core.bpf_jit_harden");
  using program = loadDeviceProgram(PROGRAM_NAME, overrideProgram(code, overrides));
  attachDeviceProgram(cgroup, program, current);
}

/** Returns false if the cgroup takes no rules from this caller, and so got none at `create` either. */
export function applyOverride(record: CgroupRecord, from: DeviceOverride, to: DeviceOverride): boolean {
  const v1 = v1Directory(record, "devices");
  try {
    if (v1 !== undefined) overrideInList(v1, from, to);
    else if (record.unified !== undefined) overrideInProgram(record.unified, overridesWith(record, to));
    else return false;
    return true;
  } catch (error) {
    if (isExpectedRefusal(error, record)) return false;
    throw error;
  }
}
