/** Whether a cgroup is free for a new container. */
import { BuncError } from "../errors.ts";
import { exists, readTextIfPresent } from "../linux/files.ts";
import { parentOf } from "../linux/paths.ts";
import type { CgroupLayout } from "./cgroup.ts";
import { directoriesOf, v1Directory } from "./layout.ts";
import { membersOf } from "./members.ts";

export function nearestExisting(directory: string): string {
  return exists(directory) ? directory : nearestExisting(parentOf(directory));
}

/** Refuses a cgroup whose processes `delete` would kill, or in which the container could not run. */
export function requireEmpty(layout: CgroupLayout): void {
  const refusal = (directory: string, cause: string): BuncError =>
    new BuncError("cgroup-failed", `linux.cgroupsPath: ${cause}: ${directory}`);
  for (const directory of directoriesOf(layout)) {
    if (!exists(directory)) continue;
    if (!exists(`${directory}/cgroup.procs`)) throw refusal(directory, "the name is that of a cgroup's file");
    const isPopulated = readTextIfPresent(`${directory}/cgroup.events`)?.includes("populated 1");
    if (isPopulated || membersOf(directory).length > 0) throw refusal(directory, "container's cgroup is not empty");
  }
  const requireThawed = (directory: string | undefined, file: string, frozen: string): void => {
    const nearest = directory && nearestExisting(directory);
    if (nearest && readTextIfPresent(`${nearest}/${file}`)?.includes(frozen)) {
      throw refusal(nearest, "container's cgroup unexpectedly frozen");
    }
  };
  requireThawed(v1Directory(layout, "freezer"), "freezer.state", "FR");
  requireThawed(layout.unified, "cgroup.events", "frozen 1");
}
