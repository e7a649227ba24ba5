/** The part of the plan that comes before the fork. */
import { hostId } from "../config/id-mappings.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Process } from "../config/process.ts";
import type { Config } from "../config/schema.ts";
import { NAMESPACES, type NamespaceType } from "../linux/namespaces.ts";
import { TIME_CLOCKS } from "../linux/process-attributes.ts";
import { planAffinity, planEarlyWrites, planLabelWrites, planRlimits } from "./process.ts";
import type { Entry, Identity, ProcWrite } from "./types.ts";

/** A namespace that is to be joined, and is not the caller's already. */
export interface Joined {
  type: NamespaceType;
  field: string;
}

/** The container's root if it is mapped, or else its user. */
export function setupIdentity(config: Config): Identity {
  const pick = (kind: "uid" | "gid"): number => {
    const mappings = config.linux[`${kind}Mappings`];
    return hostId(mappings, 0) === undefined ? (config.process?.user[kind] ?? mappings[0]!.containerID) : 0;
  };
  return { uid: pick("uid"), gid: pick("gid") };
}

function planTimeOffsets({ linux }: Config): ProcWrite | undefined {
  const lines = Object.entries(linux.timeOffsets ?? {}).map(
    ([clock, { secs, nanosecs }]) => `${TIME_CLOCKS[clock as keyof typeof TIME_CLOCKS]} ${secs} ${nanosecs}\n`,
  );
  return lines.length > 0
    ? { field: "linux.timeOffsets", path: "self/timens_offsets", value: lines.join("") }
    : undefined;
}

/** An entry that makes the namespaces in `flags` and does nothing else. */
export function bareEntry(field: string, flags: number): Entry {
  return { writes: [], keepProcfs: false, rlimits: [], joins: [], create: { field, value: flags }, nonDumpable: true };
}

export function planCreateEntry(
  config: Config,
  rootfs: string,
  joined: readonly Joined[],
  nonDumpable: boolean,
): Entry {
  const { process, linux } = config;
  const created = linux.namespaces.reduce((flags, { type, path }) => (path ? flags : flags | NAMESPACES[type].flag), 0);
  return {
    ...bareEntry("linux.namespaces", created),
    writes: process ? planEarlyWrites(process) : [],
    keepProcfs: linux.sysctl !== undefined || (process !== undefined && planLabelWrites(process).length > 0),
    rlimits: process ? planRlimits(process) : [],
    joins: joined.map(({ type, field }) => ({ field, flag: NAMESPACES[type].flag, afterFork: false })),
    rootfs: { field: "root.path", value: rootfs },
    timeOffsets: planTimeOffsets(config),
    nonDumpable,
    setupUser: namespaceMode(config, "user") === "inherited" ? undefined : setupIdentity(config),
  };
}

export function planExecEntry(config: Config, process: Process, joined: readonly Joined[]): Entry {
  // From inside a cgroup namespace, a fork into its cgroup from outside it is refused.
  const isLate = (type: NamespaceType): boolean => type === "cgroup" && namespaceMode(config, type) === "new";
  return {
    ...bareEntry("", 0),
    // The labels are set out here, so that no handle on the host's procfs is carried into a running container.
    writes: [...planEarlyWrites(process), ...planLabelWrites(process)],
    rlimits: planRlimits(process),
    affinity: planAffinity(process, "initial"),
    joins: joined.map(({ type, field }) => ({ field, flag: NAMESPACES[type].flag, afterFork: isLate(type) })),
    setupUser: joined.some(({ type }) => type === "user") ? setupIdentity(config) : undefined,
  };
}

/** The new mount namespace is the init's own, to take the host's paths from. It joins the container's after that. */
export function planChangeEntry(config: Config, joined: readonly Joined[]): Entry {
  return {
    ...bareEntry("", NAMESPACES.mount.flag),
    keepProcfs: true,
    joins: joined.map(({ type, field }) => ({ field, flag: NAMESPACES[type].flag, afterFork: false })),
    setupUser: joined.some(({ type }) => type === "user") ? setupIdentity(config) : undefined,
    changesContainer: true,
  };
}
