import type { CgroupManager } from "../cgroup/cgroup.ts";
import type { Log } from "../errors.ts";
import { isUnprivileged } from "../linux/caller.ts";
import type { Store } from "./store.ts";

/** What the global flags decide. */
export interface Runtime {
  store: Store;
  log: Log;
  cgroupManager: CgroupManager;
  /** Whether a flag has named it. */
  isManagerChosen?: boolean;
  /** `--rootless`. If absent, it follows from who the caller is. */
  rootless?: boolean;
}

export function isRootless({ rootless }: Runtime): boolean {
  return rootless ?? isUnprivileged();
}
