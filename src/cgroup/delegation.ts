/** Handing a container its own v2 cgroup, so that it can make sub-cgroups. */
import { namespaceMode } from "../config/namespaces.ts";
import type { Config, Mount } from "../config/schema.ts";
import { applying } from "../errors.ts";
import { changeOwner, exists, readTextIfPresent } from "../linux/files.ts";
import { cleanPath } from "../linux/paths.ts";
import type { CgroupRecord } from "./cgroup.ts";
import { words } from "./directories.ts";
import { STANDARD_ROOT } from "./host.ts";
import { isV2 } from "./layout.ts";

function isWritable({ options }: Mount): boolean {
  const last = (...names: string[]): string | undefined => options.findLast((option) => names.includes(option));
  return last("ro", "rw") !== "ro" && last("rro", "rrw") !== "rro";
}

/** The spec's conditions: a new cgroup namespace, and the cgroup mounted writable in its usual place. */
export function isDelegated(config: Config, record: CgroupRecord): boolean {
  const mountsCgroup = (mount: Mount): boolean =>
    mount.source === "cgroup" && cleanPath(mount.destination) === STANDARD_ROOT && isWritable(mount);
  return record.owned && isV2(record) && namespaceMode(config, "cgroup") === "new" && config.mounts.some(mountsCgroup);
}

/** `ownerUid` is the host's. The files that hold the container's own limits stay the caller's. */
export function delegate({ unified }: CgroupRecord, ownerUid: number): void {
  const changeOwners = (): void => {
    const files =
      readTextIfPresent("/sys/kernel/cgroup/delegate") ?? "cgroup.procs cgroup.subtree_control cgroup.threads";
    for (const path of [unified!, ...words(files).map((file) => `${unified}/${file}`)]) {
      if (exists(path)) changeOwner(path, ownerUid, -1);
    }
  };
  applying("delegate the cgroup", changeOwners, "cgroup-failed");
}
