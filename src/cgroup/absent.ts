import { BuncError } from "../errors.ts";
import type { CgroupRecord, NewCgroup, SubCgroups } from "./cgroup.ts";

/** Stands in for the cgroup of a container that has none of its own, and stays in its caller's. */
export function absentCgroup(record: CgroupRecord): NewCgroup {
  const refuse = (action: string): never => {
    const cause = record.manager === "disabled" ? "cgroups are disabled for it" : "its user may not make cgroups";
    throw new BuncError("unsupported", `cannot ${action}: the container has no cgroup, since ${cause}`);
  };
  const enter = (sub: SubCgroups = {}): undefined =>
    Object.values(sub).some((path) => path !== "" && path !== "/") ? refuse("join a sub-cgroup") : undefined;
  return {
    record,
    create: () => undefined,
    defaultSub: () => undefined,
    openEntry: enter,
    attach: (_pid, sub) => enter(sub),
    pids: () => [],
    signalAll: () => {},
    isFrozen: () => false,
    freeze: () => refuse("pause"),
    thaw: () => refuse("resume"),
    oomKills: () => 0,
    update: () => refuse("update"),
    overrideDevice: () => false,
    destroy: () => {},
  };
}
