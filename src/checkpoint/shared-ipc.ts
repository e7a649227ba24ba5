/**
 * CRIU saves every System V object of an IPC namespace, even of one that the container only joins, and fails to restore
 * those that still exist.
 */
import type { Log } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { createFile, makeDirectory, readText, readTextIfPresent } from "../linux/files.ts";
import { attachTree, cloneTree } from "../linux/mounts.ts";
import { enterNamespace } from "../linux/setns.ts";
import { readIpcImages } from "./images.ts";

const KIND_NAMES = { msg: "message queues", sem: "semaphores", shm: "shared memory segments" } as const;

/** Such a process can only be restored together with the segment. */
export function hasSegmentAttached(pid: number): boolean {
  return / \/SYSV[0-9a-f]{8}\b/.test(readTextIfPresent(`/proc/${pid}/maps`) ?? "");
}

function hasObject(namespace: Fd, kind: string, key: number, id: number): boolean {
  using _inside = enterNamespace("ipc", namespace);
  return new RegExp(`^ *${key} +${id} `, "m").test(readText(`/proc/sysvipc/${kind}`));
}

/**
 * Covers the images of the objects that `namespace` still has with empty ones, kept in `directory`, which it makes.
 * It must run in a scratch mount namespace.
 */
export function hideSurvivingObjects(imagePath: string, namespace: Fd, directory: string, log: Log): void {
  for (const { path, kind, header, key, id } of readIpcImages(imagePath)) {
    if (!hasObject(namespace, kind, key, id)) continue;
    makeDirectory(directory, 0o700);
    createFile(`${directory}/${kind}`, header, 0o600);
    using empty = cloneTree(`${directory}/${kind}`, false);
    attachTree(empty, path);
    log.warn(`linux.namespaces: the ipc namespace still has its ${KIND_NAMES[kind]}, so the checkpoint's are left out`);
  }
}
