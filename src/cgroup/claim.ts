/**
 * Whose a cgroup is. A stopped container's is empty, so another container may take the path, from any state root.
 * The cgroup therefore carries the identity of the last command to have created a container in it.
 */
import { BuncError } from "../errors.ts";
import { Errno } from "../linux/errno.ts";
import { liveStatus } from "../linux/process.ts";
import { syscall } from "../linux/syscall.ts";
import { cString, decodeText, encodeText } from "../linux/text.ts";
import type { CgroupRecord } from "./cgroup.ts";
import { requireEmpty } from "./empty.ts";
import { leadingDirectory } from "./layout.ts";

const [XATTR_CREATE, XATTR_REPLACE] = [1, 2];

/** Only the host's root can set a trusted attribute, so a container that owns its cgroup cannot disown it. */
function attributeOf({ rootless }: CgroupRecord): Uint8Array {
  return cString(`${rootless ? "user" : "trusted"}.bunc.creator`);
}

function markOf({ claimant }: CgroupRecord): string | undefined {
  return claimant && `${claimant.pid} ${claimant.startTime}`;
}

function readMark(record: CgroupRecord): string | undefined {
  const value = new Uint8Array(64);
  const length = syscall("getxattr", cString(leadingDirectory(record)), attributeOf(record), value, value.length);
  return length > 0 ? decodeText(value.subarray(0, length)) : undefined;
}

/** Marks the cgroup, before any process of the container's own runs in it. One that takes no mark goes without. */
export function claim(record: CgroupRecord, isMadeAroundProcess: boolean = false): void {
  const directory = leadingDirectory(record);
  const mark = encodeText(markOf(record)!);
  const write = (flags: number): number =>
    syscall("setxattr", cString(directory), attributeOf(record), mark, mark.length, flags);
  if (write(XATTR_CREATE) !== -Errno.EEXIST) return;

  // The place was found free, but another `create` may have found the same.
  const [pid = 0, startTime = 0] = readMark(record)?.split(" ").map(Number) ?? [];
  if (liveStatus({ pid, startTime })) {
    throw new BuncError("cgroup-failed", `linux.cgroupsPath: container's cgroup is not empty: ${directory}`);
  }
  if (!isMadeAroundProcess) requireEmpty(record);
  write(XATTR_REPLACE);
}

/** Whether another container has taken the cgroup since. */
export function isTakenOver(record: CgroupRecord): boolean {
  const mark = readMark(record);
  return mark !== undefined && mark !== markOf(record);
}
