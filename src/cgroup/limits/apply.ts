import type { Resources } from "../../config/resources.ts";
import { BuncError, type Log, quote } from "../../errors.ts";
import { exists, readText, readTextIfPresent, writeText } from "../../linux/files.ts";
import { describeErrno, hasErrno, SystemError, tolerating } from "../../linux/syscall.ts";
import type { CgroupLayout, CgroupRecord } from "../cgroup.ts";
import { controllersOf, enableControllers } from "../directories.ts";
import { isV2, v1Directory } from "../layout.ts";
import { controllerOf, reversal, type Setting } from "./setting.ts";
import { v1Settings } from "./v1.ts";
import { v2Settings } from "./v2.ts";

/** A setting whose file has been found. */
export interface Write extends Setting {
  directory: string;
}

function directoryFor(layout: CgroupLayout, file: string): string | undefined {
  return isV2(layout) ? layout.unified : v1Directory(layout, file.slice(0, file.indexOf(".")));
}

export function currentValue(layout: CgroupLayout, file: string): string | undefined {
  const directory = directoryFor(layout, file);
  return directory && readTextIfPresent(`${directory}/${file}`);
}

/** The settings for a new cgroup, or for the `update` of one that exists. */
export function toSettings(
  record: CgroupRecord,
  resources: Resources,
  purpose: "create" | "update",
  log: Log,
): Setting[] {
  return (isV2(record) ? v2Settings : v1Settings)(resources, {
    ociVersion: record.ociVersion,
    isUpdate: purpose === "update",
    current: (file) => (purpose === "update" ? currentValue(record, file) : undefined),
    warn: (message) => log.warn(message),
  });
}

/** Throws `error`, which says why `wanted` cannot be applied, unless the container may go without it. */
function giveUp(wanted: Setting, error: BuncError, log: Log): void {
  if (!wanted.bestEffort) throw error;
  log.warn(`${error.message}; it is ignored`);
}

function missing(layout: CgroupLayout, wanted: Setting): BuncError {
  const controller = controllerOf(wanted);
  const directory = directoryFor(layout, wanted.file);
  let cause = `the kernel has no cgroup file ${wanted.file}${wanted.otherwise ? ` or ${wanted.otherwise.file}` : ""}`;
  if (directory === undefined) cause = `the ${controller} cgroup controller is not mounted`;
  else if (!exists(directory)) cause = `the cgroup ${directory} is gone`;
  else if (isV2(layout) && controller !== "cgroup" && !controllersOf(directory).includes(controller)) {
    cause = `the ${controller} cgroup controller is not available in ${directory} (it must be delegated: by cgroup.subtree_control in each cgroup above, and for an ordinary user by Delegate=${controller} in user@.service)`;
  }
  return new BuncError("unsupported", `${wanted.field}: ${cause}`);
}

/** Finds the file of every setting, so that a missing one is reported before any is written. */
export function locate(layout: CgroupLayout, settings: readonly Setting[], log: Log): Write[] {
  const find = (wanted: Setting | undefined): Write | undefined => {
    const directory = wanted && directoryFor(layout, wanted.file);
    if (!wanted || directory === undefined) return undefined;
    return exists(`${directory}/${wanted.file}`) ? { ...wanted, directory } : find(wanted.otherwise);
  };
  return settings.flatMap((wanted) => {
    let write = find(wanted);
    if (!write && !wanted.optional && isV2(layout) && exists(layout.unified)) {
      enableControllers(layout.unified, [controllerOf(wanted)]);
      write = find(wanted);
    }
    if (!write && !wanted.optional) giveUp(wanted.otherwise ?? wanted, missing(layout, wanted), log);
    return write ?? [];
  });
}

function rejection({ field, file, value, directory }: Write, error: SystemError): BuncError {
  let cause = describeErrno(error.errno);
  if (hasErrno(error, "EBUSY") && /^memory\.(memsw\.)?limit_in_bytes$/.test(file)) {
    const usage = readTextIfPresent(`${directory}/${file.replace("limit", "usage")}`)?.trim();
    cause = `the container already uses ${usage} bytes`;
  }
  return new BuncError("cgroup-failed", `${field}: write ${quote(value)} to ${directory}/${file}: ${cause}`);
}

function warnIfDiscarded({ field, file, directory, isKept }: Write, log: Log): void {
  if (!isKept || isKept(readText(`${directory}/${file}`))) return;
  log.warn(`${field}: this kernel ignores what is written to ${file}, which cgroup v1 has deprecated`);
}

/** What puts back the state that `write` is about to change. */
function reversalsOf(write: Write): Write[] {
  const { directory } = write;
  // A change of `cpu.idle` resets the weight.
  const isIdling = write.file === "cpu.idle" && readTextIfPresent(`${directory}/cpu.idle`) === "0\n";
  return [...(isIdling ? ["cpu.weight", "cpu.shares"] : []), write.file].flatMap((file) => {
    const before = tolerating(["EINVAL", "EACCES"], () => readTextIfPresent(`${directory}/${file}`));
    return before === undefined ? [] : { ...reversal({ ...write, file }, before), directory };
  });
}

/**
 * Makes the writes, and puts those that take them back at the front of `reversals`.
 *
 * The kernel checks each value against its partner's present one: memory against memory plus swap, quota against period
 * and burst. Which of a pair has to go first depends on both old values, so one that is refused waits for the others.
 */
export function writeAll(writes: readonly Write[], log: Log, reversals?: Write[]): void {
  for (let waiting = writes; waiting.length > 0;) {
    const refused: Write[] = [];
    let firstRefusal: BuncError | undefined;
    for (const write of waiting) {
      if (refused.length > 0 && write.file === "memory.max") {
        refused.push(write);
        continue;
      }
      const back = reversals ? reversalsOf(write) : [];
      try {
        // The kernel passes over a write of no bytes.
        writeText(`${write.directory}/${write.file}`, write.value || "\n");
        for (const each of back) reversals?.unshift(each);
        warnIfDiscarded(write, log);
      } catch (error) {
        if (!(error instanceof SystemError)) throw error;
        if (write.bestEffort || !hasErrno(error, "EINVAL")) {
          giveUp(write, rejection(write, error), log);
          continue;
        }
        firstRefusal ??= rejection(write, error);
        refused.push(write);
      }
    }
    if (firstRefusal && refused.length === waiting.length) throw firstRefusal;
    waiting = refused;
  }
}

/** Takes back as much as it can, and warns of the rest. */
export function rollBack(reversals: readonly Write[], log: Log): void {
  for (const write of reversals) {
    try {
      writeAll([write], log);
    } catch (error) {
      if (!(error instanceof BuncError)) throw error;
      log.warn(`could not restore ${error.message}`);
    }
  }
}
