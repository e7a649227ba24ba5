import { Errno } from "./errno.ts";
import { Fd } from "./fd.ts";
import { lastNameOf, parentOf } from "./paths.ts";
import { check, IS_ARM64, syscall, tolerating } from "./syscall.ts";
import { cString, decodeRawText, decodeText } from "./text.ts";

export const O = {
  RDONLY: 0,
  WRONLY: 1,
  RDWR: 2,
  CREAT: 0o100,
  EXCL: 0o200,
  NOCTTY: 0o400,
  TRUNC: 0o1000,
  APPEND: 0o2000,
  NONBLOCK: 0o4000,
  DIRECTORY: IS_ARM64 ? 0o40000 : 0o200000,
  NOFOLLOW: IS_ARM64 ? 0o100000 : 0o400000,
  CLOEXEC: 0o2000000,
  PATH: 0o10000000,
} as const;

export const Resolve = { NO_XDEV: 1, NO_MAGICLINKS: 2, NO_SYMLINKS: 4, BENEATH: 8, IN_ROOT: 16 } as const;

export const FileType = {
  MASK: 0o170000,
  FIFO: 0o10000,
  CHARACTER: 0o20000,
  DIRECTORY: 0o40000,
  BLOCK: 0o60000,
  REGULAR: 0o100000,
  SYMLINK: 0o120000,
  SOCKET: 0o140000,
} as const;

export const AT_FDCWD = -100;
export const AT_EMPTY_PATH = 0x1000;
export const AT_RECURSIVE = 0x8000;
const AT_REMOVEDIR = 0x200;

// In every function here, a relative `path` starts from the directory `at`, or else from the working directory.
const base = (at?: Fd): number => at?.number ?? AT_FDCWD;
const shown = (path: string, at?: Fd): string => (at ? `${at.name}/${path}` : path);

export function open(path: string, flags: number = O.RDONLY, mode: number = 0, at?: Fd): Fd {
  const name = shown(path, at);
  return new Fd(check(syscall("openat", base(at), cString(path), flags | O.CLOEXEC, mode), "open", name), name);
}

export function openDirectory(path: string, at?: Fd): Fd {
  return open(path, O.RDONLY | O.DIRECTORY, 0, at);
}

/** Opens `path` with `openat2`, under the given `Resolve` rules. */
export function openConfined(at: Fd, path: string, flags: number, resolve: number): Fd {
  const how = new BigUint64Array([BigInt(flags | O.CLOEXEC), 0n, BigInt(resolve)]);
  const name = shown(path, at);
  let result: number = -Errno.EAGAIN;
  // A rename or mount anywhere on the host makes a confined lookup of ".." ask to be repeated.
  for (let tries = 0; result === -Errno.EAGAIN && tries < 1000; tries++) {
    result = syscall("openat2", at.number, cString(path), how, how.byteLength);
  }
  return new Fd(check(result, "open", name), name);
}

export function readBytes(path: string, at?: Fd): Uint8Array {
  using file = open(path, O.RDONLY, 0, at);
  return file.readAll();
}

export function readText(path: string, at?: Fd): string {
  return decodeText(readBytes(path, at));
}

/** Like `readText`, for a file that may be missing or may belong to a process or cgroup that is going away. */
export function readTextIfPresent(path: string, at?: Fd): string | undefined {
  const result = syscall("openat", base(at), cString(path), O.RDONLY | O.CLOEXEC);
  // This is the usual case, and a process's first exception is slow to make.
  if (result === -Errno.ENOENT) return undefined;
  return tolerating(["ENOTDIR", "ENODEV", "ESRCH", "ENOENT"], () => {
    using file = new Fd(check(result, "open", shown(path, at)), shown(path, at));
    return decodeText(file.readAll());
  });
}

/** Writes to a file that exists, such as one of the kernel's. */
export function writeText(path: string, text: string, at?: Fd): void {
  using file = open(path, O.WRONLY, 0, at);
  file.write(text);
}

export function createFile(path: string, data: Uint8Array | string, mode: number, at?: Fd): void {
  using file = open(path, O.WRONLY | O.CREAT | O.EXCL, mode, at);
  file.write(data);
}

/** The caller's descriptor that `path` names, as /dev/fd/3 or /dev/stdout do, if that is open. */
function namedDescriptor(path: string): Fd | undefined {
  const stream = ["/dev/stdin", "/dev/stdout", "/dev/stderr"].indexOf(path);
  const number = stream >= 0 ? stream : path.startsWith("/dev/fd/") ? Number(lastNameOf(path)) : NaN;
  return Number.isInteger(number) && exists(path) ? new Fd(number, path) : undefined;
}

/** Opens a file that a user has named. That may be a descriptor of a socket, which cannot be opened again. */
export function openNamed(path: string, flags: number = O.RDONLY, mode: number = 0): Fd {
  const given = namedDescriptor(path);
  return given && stat("", given).type === FileType.SOCKET ? given.duplicate() : open(path, flags, mode);
}

/** Opens a file that a user has named for output, and empties it. A descriptor keeps what has been written to it. */
export function openOutput(path: string): Fd {
  return namedDescriptor(path)?.duplicate() ?? open(path, O.WRONLY | O.CREAT | O.TRUNC | O.NOCTTY, 0o666);
}

/** Puts `draft` in the place of `path` in one step. What was there gets the draft's name, where the filesystem can. */
export function swapIn(draft: string, path: string, at?: Fd): void {
  const rename = (flags: number): number =>
    syscall("renameat2", base(at), cString(draft), base(at), cString(path), flags);
  // ext4 starts writing a file to disk when it is renamed over another, but not when the two are exchanged.
  const RENAME_EXCHANGE = 2;
  if (statIfPresent(path, at)?.type === FileType.REGULAR && rename(RENAME_EXCHANGE) === 0) return;
  check(rename(0), "rename to", shown(path, at));
}

/** Writes a sibling file and renames it, so that a reader sees the old content or the new. */
export function replaceFile(path: string, data: Uint8Array | string, mode: number, at?: Fd): void {
  const nameStart = path.lastIndexOf("/") + 1;
  const draft = `${path.slice(0, nameStart)}.${path.slice(nameStart)}.${syscall("getpid")}`;
  try {
    if (exists(draft, at)) removeFile(draft, at);
    createFile(draft, data, mode, at);
    swapIn(draft, path, at);
  } finally {
    syscall("unlinkat", base(at), cString(draft), 0);
  }
}

/** Takes an exclusive lock, unless another has one. The kernel drops it when its holder dies. */
export function tryLock(file: Fd): boolean {
  const [LOCK_EX, LOCK_NB] = [2, 4];
  const result = syscall("flock", file.number, LOCK_EX | LOCK_NB);
  return result !== -Errno.EAGAIN && check(result, "lock", file.name) === 0;
}

export function exists(path: string, at?: Fd): boolean {
  return syscall("faccessat", base(at), cString(path), 0) === 0;
}

export function isWritable(path: string, at?: Fd): boolean {
  const W_OK = 2;
  return syscall("faccessat", base(at), cString(path), W_OK) === 0;
}

/** Returns false if the name was taken already. */
export function makeDirectory(path: string, mode: number, at?: Fd): boolean {
  const result = syscall("mkdirat", base(at), cString(path), mode);
  return result !== -Errno.EEXIST && check(result, "mkdir", shown(path, at)) === 0;
}

export function makeDirectories(path: string, mode: number): void {
  if (syscall("mkdirat", AT_FDCWD, cString(path), mode) === -Errno.ENOENT && parentOf(path) !== path) {
    makeDirectories(parentOf(path), mode);
  }
  makeDirectory(path, mode);
}

function unlink(path: string, flags: number, at?: Fd): void {
  const result = syscall("unlinkat", base(at), cString(path), flags);
  if (result !== -Errno.ENOENT) check(result, "remove", shown(path, at));
}

/** Removes a file if it is there. */
export function removeFile(path: string, at?: Fd): void {
  unlink(path, 0, at);
}

/** Removes an empty directory if it is there. */
export function removeDirectory(path: string, at?: Fd): void {
  unlink(path, AT_REMOVEDIR, at);
}

/** Removes a directory and its contents. It follows no link and enters no mount. */
export function removeTree(path: string, at: Fd): void {
  const rules = Resolve.BENEATH | Resolve.NO_XDEV | Resolve.NO_SYMLINKS;
  using directory = tolerating(["ENOENT"], () => openConfined(at, path, O.RDONLY | O.DIRECTORY, rules));
  if (!directory) return;
  for (const entry of listDirectory(directory)) {
    if (entry.isDirectory) removeTree(entry.name, directory);
    else removeFile(entry.name, directory);
  }
  removeDirectory(path, at);
}

export interface DirectoryEntry {
  name: string;
  isDirectory: boolean;
}

/** Lists a directory that was just opened. One that has been removed is empty. */
export function listDirectory(directory: Fd): DirectoryEntry[] {
  const [DT_UNKNOWN, DT_DIR] = [0, 4];
  const entries: DirectoryEntry[] = [];
  const buffer = new Uint8Array(8192);
  const view = new DataView(buffer.buffer);
  for (;;) {
    const size = syscall("getdents64", directory.number, buffer, buffer.length);
    if (size === -Errno.ENOENT || check(size, "list", directory.name) === 0) return entries;
    for (let offset = 0; offset < size; offset += view.getUint16(offset + 16, true)) {
      const name = decodeRawText(buffer.subarray(offset + 19, buffer.indexOf(0, offset + 19)));
      if (name === "." || name === "..") continue;
      const type = buffer[offset + 18];
      const isDirectory =
        type === DT_UNKNOWN ? statIfPresent(name, directory)?.type === FileType.DIRECTORY : type === DT_DIR;
      entries.push({ name, isDirectory });
    }
  }
}

export interface FileStatus {
  /** One of `FileType`. */
  type: number;
  permissions: number;
  uid: number;
  gid: number;
  links: number;
  inode: bigint;
  /** The device that holds the file, as `major:minor`. */
  filesystem: string;
  /** The device that the file stands for, as `major:minor`. */
  device: string;
  mountId: number;
}

function decodeStatus(status: Uint32Array): FileStatus {
  const mode = status[7]! & 0xffff;
  return {
    type: mode & FileType.MASK,
    permissions: mode & 0o7777,
    uid: status[5]!,
    gid: status[6]!,
    links: status[4]!,
    inode: (BigInt(status[9]!) << 32n) | BigInt(status[8]!),
    filesystem: `${status[34]}:${status[35]}`,
    device: `${status[32]}:${status[33]}`,
    mountId: status[36]!,
  };
}

const STATX_BASIC_STATS_AND_MNT_ID = 0x17ff;

/** The status of `path`, or of `at` itself if `path` is empty. */
export function stat(path: string, at?: Fd): FileStatus {
  const status = new Uint32Array(64);
  const result = syscall("statx", base(at), cString(path), AT_EMPTY_PATH, STATX_BASIC_STATS_AND_MNT_ID, status);
  check(result, "stat", shown(path, at));
  return decodeStatus(status);
}

export function statIfPresent(path: string, at?: Fd): FileStatus | undefined {
  return exists(path, at) ? tolerating(["ENOENT"], () => stat(path, at)) : undefined;
}

/** Text that changes whenever the file at `path` is written or replaced. It is empty if there is no such file. */
export function fileStamp(path: string): string {
  const status = new Uint32Array(64);
  if (syscall("statx", AT_FDCWD, cString(path), 0, STATX_BASIC_STATS_AND_MNT_ID, status) < 0) return "";
  // The device, the inode, the size, and the seconds and nanoseconds of the last change.
  return `${status[34]}:${status[35]} ${status[8]} ${status[10]} ${status[24]}.${status[26]}`;
}

export function isSameFile(a: FileStatus, b: FileStatus): boolean {
  return a.inode === b.inode && a.filesystem === b.filesystem;
}

/** The magic number of the filesystem that holds `path`, if the path exists. */
export function filesystemMagic(path: string): number | undefined {
  const status = new Uint32Array(30);
  return syscall("statfs", cString(path), status) === 0 ? status[0] : undefined;
}

/** Changes the owner of `path`, or of `at` itself if `path` is empty. -1 keeps an id. */
export function changeOwner(path: string, uid: number, gid: number, at?: Fd): void {
  check(syscall("fchownat", base(at), cString(path), uid, gid, AT_EMPTY_PATH), "chown", shown(path, at));
}

export function changeMode(path: string, mode: number, at?: Fd): void {
  check(syscall("fchmodat", base(at), cString(path), mode), "chmod", shown(path, at));
}

export function readLink(path: string): string {
  const buffer = new Uint8Array(4096);
  const length = check(syscall("readlinkat", AT_FDCWD, cString(path), buffer, buffer.length), "readlink", path);
  return decodeRawText(buffer.subarray(0, length));
}

/** What procfs calls an open file: its absolute path with no symbolic link in it, or such as `pipe:[4711]`. */
export function pathOf(fd: Fd): string {
  return readLink(`/proc/self/fd/${fd.number}`);
}

/** The absolute path of a directory, with no symbolic link in it. */
export function realDirectory(path: string): string {
  using directory = open(path, O.PATH | O.DIRECTORY);
  return pathOf(directory);
}

/** An anonymous file in memory, open for reading and writing. */
export function memoryFile(name: string, flags: number = 0): Fd {
  const MFD_CLOEXEC = 1;
  return new Fd(check(syscall("memfd_create", cString(name), MFD_CLOEXEC | flags), "memfd_create", name), name);
}

export function pipe(): { reader: Fd; writer: Fd } {
  const ends = new Int32Array(2);
  check(syscall("pipe2", ends, O.CLOEXEC), "pipe");
  return { reader: new Fd(ends[0]!, "pipe"), writer: new Fd(ends[1]!, "pipe") };
}
