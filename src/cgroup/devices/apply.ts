import { applying, BuncError, type Log } from "../../errors.ts";
import { attachDeviceProgram, findDeviceProgram, loadDeviceProgram } from "../../linux/bpf.ts";
import { inUserNamespace } from "../../linux/caller.ts";
import type { Fd } from "../../linux/fd.ts";
import { O, open, openDirectory, readText } from "../../linux/files.ts";
import { hasErrno, SystemError, tolerating } from "../../linux/syscall.ts";
import type { CgroupRecord } from "../cgroup.ts";
import { v1Directory } from "../layout.ts";
import { listWrites, type ListWrite, parseDeviceList, toDeviceList } from "./list.ts";
import { compileDeviceProgram, overrideProgram } from "./program.ts";
import { allowsEverything, type DeviceOverride, DEVICES_FIELD, type Rule, withOverrides } from "./rules.ts";

/** Tells bunc's program from those of systemd or of the container, which are left in place. */
export const PROGRAM_NAME = "bunc_devices";

export function writeAll(directory: string, writes: readonly ListWrite[]): void {
  using opened = new DisposableStack();
  const files: Partial<Record<ListWrite[0], Fd>> = {};
  for (const [file, line] of writes) (files[file] ??= opened.use(open(`${directory}/${file}`, O.WRONLY))).write(line);
}

/** The cgroup was just made and has no rules; was there before the container; or has the container in it. */
export type CgroupAge = "new" | "existing" | "in-use";

function applyList(directory: string, rules: readonly Rule[], age: CgroupAge): void {
  const wanted = toDeviceList(rules);
  if (age === "new") return writeAll(directory, listWrites(wanted));
  const read = (): ReturnType<typeof parseDeviceList> => parseDeviceList(readText(`${directory}/devices.list`));
  const before = read();
  try {
    writeAll(directory, listWrites(wanted, before));
  } catch (error) {
    // Exceptions to "allow" cannot be read, and going back without them would allow more than before.
    if (!before.allowByDefault) writeAll(directory, listWrites(before, read()));
    throw error;
  }
}

/** NVIDIA's hook grants a GPU by putting an extended copy, which has no name, in the place of bunc's program. */
export function findOwnProgram(cgroup: Fd, age: CgroupAge): Fd | undefined {
  if (age === "new") return undefined;
  return findDeviceProgram(cgroup, PROGRAM_NAME) ?? (age === "in-use" ? findDeviceProgram(cgroup, "") : undefined);
}

/** There is a program even for rules that allow everything, since that hook fails if it finds none to extend. */
function applyProgram(
  directory: string,
  rules: readonly Rule[],
  overrides: readonly DeviceOverride[] | undefined,
  age: CgroupAge,
  log: Log,
): void {
  using cgroup = openDirectory(directory);
  const isOpen = allowsEverything(withOverrides(rules, overrides));
  // A kernel without these programs has none to replace.
  using previous = tolerating(isOpen ? ["ENOSYS", "EINVAL"] : [], () => findOwnProgram(cgroup, age));
  try {
    const code = compileDeviceProgram(rules);
    using program = loadDeviceProgram(PROGRAM_NAME, overrides ? overrideProgram(code, overrides) : code);
    attachDeviceProgram(cgroup, program, previous);
  } catch (error) {
    if (!(error instanceof SystemError) || previous || !isOpen) throw error;
    log.debug(`${DEVICES_FIELD}: every device is allowed without a program: ${error.message}`);
  }
}

/** Only the machine's root can set rules. Others go without: their containers reach no device that they cannot. */
function mayGoWithout(record: CgroupRecord): boolean {
  return record.rootless || inUserNamespace();
}

export function isExpectedRefusal(error: unknown, record: CgroupRecord): boolean {
  return hasErrno(error, "EPERM", "EACCES") && mayGoWithout(record);
}

/** Replaces the cgroup's device rules, but for its overrides. */
export function applyDeviceRules(record: CgroupRecord, rules: readonly Rule[], age: CgroupAge, log: Log): void {
  const v1 = v1Directory(record, "devices");
  const apply = (): void => {
    try {
      if (v1 !== undefined) applyList(v1, withOverrides(rules, record.deviceOverrides), age);
      else if (record.unified !== undefined) applyProgram(record.unified, rules, record.deviceOverrides, age, log);
      else if (!allowsEverything(rules) && !mayGoWithout(record)) {
        throw new BuncError("unsupported", `${DEVICES_FIELD}: the host has no devices cgroup controller`);
      }
    } catch (error) {
      if (!isExpectedRefusal(error, record)) throw error;
      log.debug(`${DEVICES_FIELD}: not set, since only the host's root can`);
    }
  };
  applying(DEVICES_FIELD, apply, "cgroup-failed");
}
