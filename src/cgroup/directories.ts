/** Making a container's directories, and those above them, fit to hold processes. */
import { makeDirectory, readText, writeText } from "../linux/files.ts";
import { parentOf } from "../linux/paths.ts";
import { hasErrno, tolerating } from "../linux/syscall.ts";
import type { CgroupLayout } from "./cgroup.ts";
import { STANDARD_ROOT } from "./host.ts";
import { directoriesOf, v1Directory } from "./layout.ts";
import type { Setting } from "./limits/setting.ts";

export const words = (text: string): string[] => text.split(/\s+/).filter(Boolean);

/** Makes `directory` and any that are missing above it, and adds those that it made to `made`, from the top down. */
function makeCgroup(directory: string, made: string[]): void {
  const make = (): void => void (makeDirectory(directory, 0o755) && made.push(directory));
  try {
    make();
  } catch (error) {
    if (!hasErrno(error, "ENOENT")) throw error;
    makeCgroup(parentOf(directory), made);
    make();
  }
}

/** A v1 cpuset takes no process while its `file` is empty, as it is at first. Returns the value that it then has. */
function inheritCpuset(directory: string, file: string): string {
  const own = readText(`${directory}/${file}`);
  if (own.trim() !== "") return own;
  const inherited = inheritCpuset(parentOf(directory), file);
  writeText(`${directory}/${file}`, inherited);
  return inherited;
}

/** Makes whatever is missing of `layout`. `settings` are those that will be written next. */
export function makeDirectories(layout: CgroupLayout, settings: readonly Setting[], made: string[]): void {
  for (const directory of directoriesOf(layout)) makeCgroup(directory, made);
  const cpuset = v1Directory(layout, "cpuset");
  if (cpuset === undefined) return;
  for (const file of ["cpuset.cpus", "cpuset.mems"]) {
    // All of the parent's, even for a moment, would clash with a sibling that has some exclusively.
    inheritCpuset(settings.some((setting) => setting.file === file) ? parentOf(cpuset) : cpuset, file);
  }
}

export function controllersOf(directory: string): string[] {
  return words(readText(`${directory}/cgroup.controllers`));
}

/** Offers its children every controller that `directory` has, as far as the kernel and permissions allow. */
function passControllersOn(directory: string, needed: readonly string[]): void {
  const control = `${directory}/cgroup.subtree_control`;
  const enabled = words(readText(control));
  const missing = controllersOf(directory).filter((controller) => !enabled.includes(controller));
  const enable = (controllers: readonly string[]): void => writeText(control, `+${controllers.join(" +")}`);
  try {
    if (missing.length > 0) enable(missing);
  } catch (error) {
    if (hasErrno(error, "EACCES", "EPERM", "EROFS")) return;
    // EBUSY: it has processes. It would take thread-aware controllers, but at the price of all others for good.
    for (const controller of hasErrno(error, "EBUSY") ? missing.filter((name) => needed.includes(name)) : missing) {
      tolerating(["EBUSY", "EINVAL", "EOPNOTSUPP", "ENOENT"], () => enable([controller]));
    }
  }
}

/**
 * Gives a v2 cgroup every controller that it can get, since statistics and later updates need them too.
 * For those that are `needed` it goes further, at a cost to the cgroups above.
 */
export function enableControllers(directory: string, needed: readonly string[]): void {
  if (readText(`${directory}/cgroup.controllers`) === readText(`${STANDARD_ROOT}/cgroup.controllers`)) return;
  let level = STANDARD_ROOT;
  for (const name of directory.slice(STANDARD_ROOT.length + 1).split("/")) {
    passControllersOn(level, needed);
    level += `/${name}`;
    // Under a cgroup that has both processes and controllers, only a threaded one can hold processes.
    if (readText(`${level}/cgroup.type`) === "domain invalid\n") writeText(`${level}/cgroup.type`, "threaded");
  }
}
