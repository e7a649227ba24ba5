/** How a `run` that has limits on its command line gets them, without being told which cgroup manager to use. */
import { isPermitted, placeAt } from "../cgroup/cgroupfs.ts";
import { findHierarchies, STANDARD_ROOT } from "../cgroup/host.ts";
import { isV2, v1Directory } from "../cgroup/layout.ts";
import defer * as systemd from "../cgroup/systemd/manager.ts";
import type { Config } from "../config/schema.ts";
import { effectiveUid, isUnprivileged } from "../linux/caller.ts";
import { exists, readTextIfPresent } from "../linux/files.ts";
import { parentOf } from "../linux/paths.ts";
import { isRootless, type Runtime } from "../state/runtime.ts";

/** Threads count too. */
const DEFAULT_PROCESS_LIMIT = 256n;

/** An ordinary user's own systemd is what can give them a cgroup. */
export function withSessionManager(runtime: Runtime): Runtime {
  if (runtime.isManagerChosen || !isRootless(runtime) || effectiveUid() === 0) return runtime;
  const hasSession = exists(`${STANDARD_ROOT}/cgroup.controllers`) && systemd.hasUserManager();
  return hasSession ? { ...runtime, cgroupManager: "systemd" } : runtime;
}

function hasPidsCgroup({ cgroupManager, log }: Runtime): boolean {
  if (cgroupManager !== "cgroupfs") return cgroupManager === "systemd";
  const mounts = findHierarchies();
  const layout = placeAt("container", mounts, log);
  if (isUnprivileged() && !isPermitted(layout, mounts)) return false;
  if (!isV2(layout)) return v1Directory(layout, "pids") !== undefined;
  // Root can enable a controller all the way down from the top.
  const offering = isUnprivileged() ? parentOf(layout.unified) : STANDARD_ROOT;
  return /\bpids\b/.test(readTextIfPresent(`${offering}/cgroup.controllers`) ?? "");
}

/** Bounds the number of processes, if that can be done. */
export function limitProcesses(runtime: Runtime, { linux, process }: Config): void {
  const limit = DEFAULT_PROCESS_LIMIT;
  if (hasPidsCgroup(runtime)) linux.resources = { ...linux.resources, pids: { limit } };
  // In a new user namespace this counts the container's processes alone. It does not hold the host's root.
  else if (isUnprivileged()) process!.rlimits!.push({ type: "RLIMIT_NPROC", soft: limit, hard: limit });
}
