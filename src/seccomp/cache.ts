/**
 * Compiled programs, a file each. The hash in a file's name only finds it: the file holds the whole key, and is used
 * only if it is, byte for byte, what would be written now for that key and program.
 */
import { effectiveUid } from "../linux/caller.ts";
import type { Fd } from "../linux/fd.ts";
import {
  fileStamp,
  FileType,
  listDirectory,
  makeDirectory,
  O,
  open,
  removeFile,
  replaceFile,
  stat,
} from "../linux/files.ts";
import { parentOf } from "../linux/paths.ts";
import { SystemError } from "../linux/syscall.ts";
import { decodeText, encodeText } from "../linux/text.ts";

const MAX_ENTRIES = 64;
const MAX_ENTRY_BYTES = 256 * 1024;

export interface Entry {
  /** In base64. */
  program: string;
  /** The libseccomp that compiled it. */
  libraryPath: string;
}

/** FNV-1a. It names a file and shows damage. Nothing relies on it against an attacker. */
function hash(text: string): string {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return (value >>> 0).toString(16);
}

/**
 * Loading the library to ask for its version would cost more than all the rest of a hit. The stamps show an upgrade of
 * the library, another library taking precedence over it, and an upgrade of bunc.
 */
function entryText(key: string, { program, libraryPath }: Entry): string {
  const stamps = `${fileStamp(libraryPath)}, ${fileStamp("/etc/ld.so.cache")}, ${fileStamp("/proc/self/exe")}`;
  return `${libraryPath}\n${program}\n${hash(program)}\n${stamps}\n${key}\n`;
}

/** Whether `file` is of that type, and no one but this user can have written it. */
function isOwn(file: Fd, type: number): boolean {
  const status = stat("", file);
  return status.type === type && status.uid === effectiveUid() && (status.permissions & 0o022) === 0;
}

function openCache(path: string): Fd {
  return open(path, O.RDONLY | O.DIRECTORY | O.NOFOLLOW);
}

/** The program stored under `key`, unless it is missing, out of date, damaged or not to be trusted. */
export function cachedProgram(cachePath: string, key: string): string | undefined {
  try {
    using directory = openCache(cachePath);
    if (!isOwn(directory, FileType.DIRECTORY)) return undefined;
    using file = open(hash(key), O.RDONLY | O.NOFOLLOW | O.NONBLOCK, 0, directory);
    if (!isOwn(file, FileType.REGULAR)) return undefined;
    const text = decodeText(file.readAll(MAX_ENTRY_BYTES));
    const [libraryPath, program] = text.split("\n", 2);
    if (!libraryPath || !program || libraryPath.includes("\0")) return undefined;
    return text === entryText(key, { program, libraryPath }) ? program : undefined;
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

/** A hit writes nothing, so the age of use is unknown. Random victims cannot keep evicting each other. */
function makeRoom(directory: Fd, name: string): void {
  const others = listDirectory(directory).filter((entry) => !entry.isDirectory && entry.name !== name);
  while (others.length >= MAX_ENTRIES) {
    const [victim] = others.splice(Math.floor(Math.random() * others.length), 1);
    removeFile(victim!.name, directory);
  }
}

/** Returns the reason if the entry could not be stored. */
export function storeProgram(cachePath: string, key: string, entry: Entry): string | undefined {
  const bytes = encodeText(entryText(key, entry));
  if (bytes.length > MAX_ENTRY_BYTES) return "the profile is too large";
  try {
    // Root must not leave a directory in a user's state root that the user can neither use nor remove.
    if (stat(parentOf(cachePath)).uid !== effectiveUid()) return "the state root belongs to another user";
    makeDirectory(cachePath, 0o700);
    using directory = openCache(cachePath);
    if (!isOwn(directory, FileType.DIRECTORY)) return `another user can write to ${cachePath}`;
    makeRoom(directory, hash(key));
    replaceFile(hash(key), bytes, 0o600, directory);
    return undefined;
  } catch (error) {
    if (error instanceof SystemError) return error.message;
    throw error;
  }
}
