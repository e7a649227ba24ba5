/** `state.json`. Every later release must read what this one writes: add optional fields, or raise the format. */
import type { CgroupRecord } from "../cgroup/cgroup.ts";
import type { DeviceAccess } from "../cgroup/devices/rules.ts";
import type { Hooks } from "../config/schema.ts";
import { BuncError } from "../errors.ts";
import type { ProcessIdentity } from "../linux/process.ts";
import type { ResctrlRecord } from "../resctrl/placement.ts";

export const STATE_FORMAT = 1;

/** The monitors that each of a container's processes gets. */
export interface Monitoring {
  explainDenials?: boolean;
  /** The absolute path of the profile. */
  recordSeccomp?: string;
  /** Whether only an annotation asks for the recording, so that a process runs without it rather than not at all. */
  isRecordingOptional?: boolean;
}

export interface AddedDevice extends DeviceAccess {
  path: string;
  /** False if the container had the node already. */
  ownsNode: boolean;
}

/** What `mounts` and `devices` have done to a container. */
export interface Changes {
  mounts: { destination: string; root: { device: string; inode: string } }[];
  devices: AddedDevice[];
  /** The paths of other mounts, and of the config's devices, that were removed. */
  removed: string[];
}

export interface ContainerRecord {
  format: number;
  ociVersion: string;
  bundle: string;
  rootfs: string;
  /** RFC 3339. */
  created: string;
  ownerUid: number;
  /** Pids and cgroups that were recorded under another boot ID mean nothing now. */
  bootId: string;
  /** The command that is still creating the container. Absent once it has finished. */
  creator?: ProcessIdentity;
  init?: ProcessIdentity;
  /** The first process came from a checkpoint, so it is running although it has never called `execve`. */
  restored?: boolean;
  /** What the caller gave it as stdio, for a checkpoint to name. By then the process may have moved these elsewhere. */
  stdio?: string[];
  cgroup: CgroupRecord;
  annotations?: Record<string, string>;
  hooks: Pick<Hooks, "poststart" | "poststop">;
  /** Whether the config has a process. */
  startable: boolean;
  /** Whether the container's other processes end with its first. */
  ownsPidNamespace: boolean;
  newKeyring: boolean;
  /** Where to send the seccomp listener. */
  seccompAgent?: { path: string; metadata?: string };
  /** With no mount namespace the root is mounted on the host. This is the id of the mount that it covers. */
  coveredMountId?: number;
  resctrl?: ResctrlRecord;
  monitoring?: Monitoring;
  changes?: Changes;
  /** The first process is bunc's own init, which never calls `execve`. */
  isSupervised?: boolean;
  hasScratchRoot?: boolean;
}

function isIdentity(value: ProcessIdentity | undefined): boolean {
  return value === undefined || (Number.isInteger(value?.pid) && value.pid > 0 && Number.isInteger(value.startTime));
}

function isCgroup(cgroup: CgroupRecord | undefined): boolean {
  if (!Array.isArray(cgroup?.hierarchies)) return false;
  const { hierarchies, unified, owned } = cgroup;
  const isPath = (path: unknown): boolean => typeof path === "string" && path.startsWith("/");
  return (
    hierarchies.every((each) => isPath(each?.directory) && Array.isArray(each.controllers)) &&
    (unified === undefined ? !owned || hierarchies.length > 0 : isPath(unified))
  );
}

/**
 * runc reads every `state.json` in its root, and panics on one that has no `config`. If that is no object, runc reports
 * that it cannot load the container and leaves it alone.
 */
export function formatRecord(record: ContainerRecord): string {
  return JSON.stringify({ ...record, config: "config.json" });
}

export function parseRecord(text: string, path: string): ContainerRecord {
  let record: ContainerRecord | undefined;
  try {
    record = JSON.parse(text) as ContainerRecord;
  } catch {
    // It is reported below, as damage of any other kind is.
  }
  if (typeof record?.format === "number" && record.format > STATE_FORMAT) {
    throw new BuncError(
      "unsupported",
      `${path}: state format ${record.format} needs a newer bunc; this one reads format ${STATE_FORMAT}`,
    );
  }
  const isWhole =
    record?.format === STATE_FORMAT &&
    [record.ociVersion, record.bundle, record.rootfs, record.created, record.bootId].every(
      (item) => typeof item === "string",
    ) &&
    isCgroup(record.cgroup) &&
    record.hooks instanceof Object &&
    isIdentity(record.init) &&
    isIdentity(record.creator);
  if (!isWhole)
    throw new BuncError("bad-state-file", `${path}: the state file is damaged; "delete --force" removes it`);
  return record!;
}
