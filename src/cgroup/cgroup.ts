/** What the rest of bunc knows of cgroups, whichever version and driver is behind them. */
import type { Resources } from "../config/resources.ts";
import type { Config } from "../config/schema.ts";
import type { Log } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import type { ProcessIdentity } from "../linux/process.ts";
import type { DeviceOverride } from "./devices/rules.ts";

export type CgroupManager = "cgroupfs" | "systemd" | "disabled";

export interface CgroupRequest {
  manager: CgroupManager;
  id: string;
  /** The command that is creating the container. */
  creator: ProcessIdentity;
  config: Config;
  /** A caller that may not make cgroups goes without one, unless the config asks for a limit or a path. */
  rootless: boolean;
  log: Log;
}

/** One v1 hierarchy, and the container's place in it. */
export interface Hierarchy {
  /** The name of its mount point, such as `cpu,cpuacct`. */
  name: string;
  /** Its mount options, such as `cpu` and `cpuacct`, or `name=systemd`. */
  controllers: string[];
  /** The container's directory, as an absolute path on the host. */
  directory: string;
}

/** Where a container's processes are. With no cgroup of its own, these are the caller's directories. */
export interface CgroupLayout {
  /** Empty on a v2 host. */
  hierarchies: Hierarchy[];
  /** The directory in the unified hierarchy, on a v2 or hybrid host. */
  unified?: string;
}

/** The transient unit of a container whose manager is systemd. */
export interface Unit {
  name: string;
  /** The D-Bus address of its manager: engines give later commands less of the environment than `create`. */
  bus: string;
  /** Whether that is a user's manager, not the system's. */
  ofUser: boolean;
  /** Its cgroup, as systemd reports it. */
  cgroup: string;
}

/** What the state file keeps: enough to find the cgroup again, and to remove one that was only partly made. */
export interface CgroupRecord extends CgroupLayout {
  manager: CgroupManager;
  /** False if the container has no cgroup of its own. The directories are then the caller's, and are never changed. */
  owned: boolean;
  /** Whether the caller may lack the privilege to set device rules. */
  rootless: boolean;
  /** Of the config: it decides what a `pids.limit` of 0 means, in later updates too. */
  ociVersion: string;
  /** The command that created the container, which the cgroup is marked with. */
  claimant?: ProcessIdentity;
  unit?: Unit;
  deviceOverrides?: DeviceOverride[];
}

/**
 * Descriptors through which a new process puts itself in the cgroup. Moving it from outside takes a lock that waits
 * for an RCU grace period, which can cost more than all the rest of a start.
 */
export interface CgroupEntry extends Disposable {
  /** The unified directory, for `CLONE_INTO_CGROUP`. */
  directory?: Fd;
  /** Each v1 hierarchy's `tasks` file, open for writing. */
  taskFiles: Fd[];
}

/** Existing cgroups under the container's, by v1 controller. The key "" stands for all the others, and for v2. */
export type SubCgroups = Readonly<Record<string, string>>;

/** The cgroup of an existing container. Once another container has taken its path, it counts as gone. */
export interface Cgroup {
  readonly record: CgroupRecord;
  /**
   * Where a further process goes by default. A v2 cgroup that passes controllers on, as it does under a container's own
   * systemd, takes no processes: then it is the sub-cgroup that the container's first process is in.
   */
  defaultSub(initPid: number): SubCgroups | undefined;
  /** Returns `undefined` if a process can only get in by `attach`. */
  openEntry(sub?: SubCgroups): CgroupEntry | undefined;
  attach(pid: number, sub?: SubCgroups): void;
  /** Every process in it and in the cgroups under it, in order. Empty once it is gone. */
  pids(): number[];
  /** Signals every process. SIGKILL also ends frozen ones. */
  signalAll(signal: number): void;
  isFrozen(): boolean;
  freeze(): void;
  thaw(): void;
  /** How many of its processes the kernel has killed for lack of memory. */
  oomKills(): number;
  /** Changes the settings that are given, or on any failure none. */
  update(resources: Resources, log: Log): void;
  /** Changes one device's override, which is `from` so far. Returns false if the container has no device rules. */
  overrideDevice(from: DeviceOverride, to: DeviceOverride, log: Log): boolean;
  /** Kills what is left in it, waits with a deadline, and removes it with all below. It may be gone already. */
  destroy(): void;
}

/** A cgroup that has been chosen and found free, but not made yet. */
export interface NewCgroup extends Cgroup {
  /**
   * Makes it and applies the limits. Returns `undefined` if the first process can only get in by `attach`: systemd
   * makes a scope only around a process, so with that driver the first `attach` does this work.
   */
  create(): CgroupEntry | undefined;
}
