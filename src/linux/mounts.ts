import { Fd } from "./fd.ts";
import { AT_FDCWD, AT_RECURSIVE, O, readText } from "./files.ts";
import { check, syscall } from "./syscall.ts";
import { cString } from "./text.ts";

export interface MountEntry {
  /** The id of the mount that it is on. */
  parentId: number;
  /** The directory of the filesystem that is mounted. */
  root: string;
  mountPoint: string;
  type: string;
  /** The filesystem's own options. */
  options: string[];
}

/** Reads the text of `/proc/PID/mountinfo`. */
export function parseMounts(mountinfo: string): MountEntry[] {
  const unescape = (text: string): string =>
    text.replace(/\\([0-7]{3})/g, (_, code) => String.fromCharCode(parseInt(code, 8)));
  return mountinfo
    .split("\n")
    .filter(Boolean)
    .map((line) => {
      const columns = line.split(" ");
      const [type, , options] = columns.slice(columns.indexOf("-", 6) + 1);
      return {
        parentId: Number(columns[1]),
        root: unescape(columns[3]!),
        mountPoint: unescape(columns[4]!),
        type: type!,
        options: options!.split(","),
      };
    });
}

/** This process's mounts, in order. It takes time in proportion to their number, so keep it off common paths. */
export function listMounts(): MountEntry[] {
  return parseMounts(readText("/proc/self/mountinfo"));
}

/** Detaches the mount at `path`, with every mount under it. */
export function unmountTree(path: string): void {
  const [MNT_DETACH, UMOUNT_NOFOLLOW] = [2, 8];
  check(syscall("umount2", cString(path), MNT_DETACH | UMOUNT_NOFOLLOW), "unmount", path);
}

/** A bind of `path` that is not attached anywhere yet. */
export function cloneTree(path: string, recursive: boolean): Fd {
  const OPEN_TREE_CLONE = 1;
  const flags = OPEN_TREE_CLONE | O.CLOEXEC | (recursive ? AT_RECURSIVE : 0);
  return new Fd(check(syscall("open_tree", AT_FDCWD, cString(path), flags), "bind", path), path);
}

/** It goes by path, so `path` must not be one that a container can change. */
export function attachTree(tree: Fd, path: string): void {
  const MOVE_MOUNT_F_EMPTY_PATH = 4;
  check(
    syscall("move_mount", tree.number, cString(""), AT_FDCWD, cString(path), MOVE_MOUNT_F_EMPTY_PATH),
    "mount",
    path,
  );
}

/** Mounts a new instance of a filesystem. It goes by path, so `path` must not be one that a container can change. */
export function mountFilesystem(type: string, path: string, options: readonly string[]): void {
  check(syscall("mount", cString(type), cString(path), cString(type), 0, cString(options.join(","))), "mount", path);
}
