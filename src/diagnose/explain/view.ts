/** Looking at files as a process sees them. Nothing here follows a link out of its root, or opens a special file. */
import { parseIdMap } from "../../config/id-mappings.ts";
import { quote } from "../../errors.ts";
import { capabilityBit } from "../../linux/capabilities.ts";
import type { Fd } from "../../linux/fd.ts";
import { type FileStatus, FileType, O, open, openConfined, readText, Resolve, stat } from "../../linux/files.ts";
import { requiredStatusField } from "../../linux/process.ts";
import { check, syscall, SystemError } from "../../linux/syscall.ts";
import { cString, decodeText } from "../../linux/text.ts";
import { type Header, parseHeader } from "./header.ts";

/** Bounds the lookups for a path that the image chose. */
const MAX_DEPTH = 64;

export const Access = { EXECUTE: 1, WRITE: 2 } as const;

/**
 * A name from the image, for an explanation. Engines choose exit codes by phrases anywhere in a message, all of which
 * have a space or a backquote in them, so those two are escaped.
 */
export function quoteName(name: string): string {
  return quote(name).replaceAll(" ", "\\x20").replaceAll("`", "\\x60");
}

/** What `look` finds, or nothing if a system call fails: the error that is being explained matters more. */
export function ifVisible<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

export class View implements Disposable {
  readonly #root: Fd;
  readonly #pid: number | "self";

  /** The tree at `root`, with the permissions of the process `pid`. */
  constructor(root: string, pid: number | "self") {
    this.#root = open(root, O.PATH | O.DIRECTORY);
    this.#pid = pid;
  }

  /** An `O_PATH` descriptor, or else the errno. */
  find(path: string, flags: number = 0): Fd | number {
    try {
      return openConfined(this.#root, path, O.PATH | flags, Resolve.IN_ROOT | Resolve.NO_MAGICLINKS);
    } catch (error) {
      if (error instanceof SystemError) return error.errno;
      throw error;
    }
  }

  status(path: string): FileStatus | undefined {
    const found = this.find(path);
    using file = typeof found === "number" ? undefined : found;
    return file && stat("", file);
  }

  linkTarget(path: string): string | undefined {
    const found = this.find(path, O.NOFOLLOW);
    using link = typeof found === "number" ? undefined : found;
    const buffer = new Uint8Array(4096);
    const length = link ? syscall("readlinkat", link.number, cString(""), buffer, buffer.length) : 0;
    return length > 0 ? decodeText(buffer.subarray(0, length)) : undefined;
  }

  #ids(name: "Uid" | "Gid" | "Groups"): number[] {
    return (requiredStatusField(this.#pid, name).match(/\d+/g) ?? []).map(Number);
  }

  /** A capability counts only for a file whose owner and group the process's user namespace maps. */
  #isMapped(file: FileStatus): boolean {
    return (["uid", "gid"] as const).every((kind) => {
      const map = readText(`/proc/${this.#pid}/${kind}_map`);
      if (map === readText(`/proc/self/${kind}_map`)) return true;
      return parseIdMap(map).some(({ hostID, size }) => file[kind] >= hostID && file[kind] - hostID < size);
    });
  }

  /** Who the file's mode denies `access` to, if the process is among them. */
  denial(file: FileStatus, access: number): string | undefined {
    const [uid, gid] = [this.#ids("Uid").at(-1), this.#ids("Gid").at(-1)];
    const shift = file.uid === uid ? 6 : [gid, ...this.#ids("Groups")].includes(file.gid) ? 3 : 0;
    if ((file.permissions >> shift) & access) return undefined;
    const isSearch = file.type === FileType.DIRECTORY && access === Access.EXECUTE;
    const overriding = capabilityBit("CAP_DAC_OVERRIDE") | (isSearch ? capabilityBit("CAP_DAC_READ_SEARCH") : 0n);
    if (BigInt(`0x0${requiredStatusField(this.#pid, "CapEff")}`) & overriding && this.#isMapped(file)) return undefined;
    const mode = file.permissions.toString(8).padStart(4, "0");
    return `host user ${uid}:${gid}, as it has mode ${mode} and owner ${file.uid}:${file.gid}`;
  }

  /** The first directory on the way to `path` that the process cannot search, or in which it cannot create the rest. */
  obstacle(path: string, purpose: "reach" | "enter" | "create"): string | undefined {
    const names = path.split("/").filter((name) => name !== "" && name !== ".");
    const at = (depth: number): string => `/${names.slice(0, depth).join("/")}`;
    const last = Math.min(purpose === "enter" ? names.length : names.length - 1, MAX_DEPTH);
    for (let depth = 0; depth <= last; depth++) {
      const directory = this.status(at(depth));
      if (directory?.type !== FileType.DIRECTORY) return undefined;
      const name = `the directory ${quoteName(at(depth))}`;
      const unsearchable = this.denial(directory, Access.EXECUTE);
      if (unsearchable) return `${name} cannot be searched by ${unsearchable}`;
      const unwritable = purpose === "create" && !this.status(at(depth + 1)) && this.denial(directory, Access.WRITE);
      if (unwritable) return `${name} cannot be written by ${unwritable}; create the path there, or change the owner`;
    }
    return undefined;
  }

  [Symbol.dispose](): void {
    this.#root.close();
  }
}

/** The filesystem of `file`. */
export function filesystemOf(file: Fd): { isNoexec: boolean; isKernels: boolean } {
  const ST_NOEXEC = 8;
  const status = new BigUint64Array(15);
  check(syscall("fstatfs", file.number, status), "statfs", file.name);
  // procfs, sysfs, debugfs and tracefs: reading one of their files can block, or have effects.
  const isKernels = [0x9fa0, 0x62656572, 0x64626720, 0x74726163].includes(Number(status[0]));
  return { isNoexec: (Number(status[10]) & ST_NOEXEC) !== 0, isKernels };
}

/** `handle` must be that of a regular file. Opening it again through /proc leaves no time to swap it for another. */
export function readHeader(handle: Fd): Header {
  using file = open(`/proc/self/fd/${handle.number}`, O.RDONLY | O.NONBLOCK | O.NOCTTY);
  return parseHeader((offset, length) => {
    const buffer = new Uint8Array(length);
    return buffer.subarray(0, check(syscall("pread64", file.number, buffer, length, offset), "read", file.name));
  });
}
