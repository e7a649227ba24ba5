/**
 * The messages on the socket to the init. `zig-init/protocol.zig` has the other side, and `docs/architecture.md` the
 * diagram. A message is a 32-bit little-endian length and then JSON. Descriptors ride on its first byte.
 */
import { BuncError } from "../errors.ts";
import { encodeText, toRawText } from "../linux/text.ts";
import type { Change, Container, Entry, Exec, FileId } from "../plan/types.ts";

export const MAX_MESSAGE_BYTES = 64 << 20;

type Empty = Record<string, never>;

export type Request =
  /** With a descriptor for each join. */
  | { enter: Entry }
  /** With the cgroup's unified directory, if `intoDirectory`, and then its v1 `tasks` files. */
  | { fork: { intoDirectory: boolean } }
  /** This and `exec` come with three descriptors if the process is not to have the stdio of the front end. */
  | { create: Container }
  | { exec: Exec }
  /** With the container's mount namespace. */
  | { change: Change }
  /** The answer to an event. After `openSource` it has the source; after `ready`, the socket to await `start` on. */
  | { proceed: Empty }
  | { start: Empty };

export interface Failure {
  field: string;
  action: string;
  subject: string;
  /** 0 if no call failed, and `detail` is the whole reason. */
  errno: number;
  detail: string;
}

export interface Events {
  /** The init is in its new user namespace. */
  mapIds: Empty;
  /** `killedPid` is that of an earlier attempt, which the kernel killed at birth, or 0. */
  forked: { pid: number; inCgroup: boolean; killedPid: number };
  /** The init may not reach the source of this mount. */
  openSource: { mount: number };
  /** With the detached mount. */
  idmap: { mount: number };
  /** A setting is left out that the container is no less confined without. */
  warning: { field: string; reason: string };
  /** With the pty's master. */
  terminal: { name: string };
  mounted: Empty;
  /** A step of a change has made a node, or has made or removed the mount with this root. */
  changed: FileId;
  ready: Empty;
  /** The seccomp listener has this number in the init. The answer is a single byte. */
  listener: { fd: number };
  /** With the process's stderr. It comes before each of the next two. */
  stderr: Empty;
  /** With the listener of a filter that has a cookie. The answer is a single byte. */
  denials: Empty;
  /** The process waits for its tracer. */
  trace: Empty;
  /** If the entry is `timed`. It gets no answer. */
  step: { name: string; microseconds: number };
  /** Padding may follow. Until that is read, the init stays where it is for the front end to look at its files. */
  failed: Failure;
  hookFailed: { field: string; waitStatus: number; timedOut: boolean; output: string };
}

/** Text from bytes that are not UTF-8 has lone surrogates, which JSON escapes. It goes as an array of the bytes. */
function toJson(request: Request): string {
  const json = JSON.stringify(request);
  if (!json.includes("\\udc")) return json;
  return JSON.stringify(request, (_key, value: unknown) => (typeof value === "string" ? toRawText(value) : value));
}

export function frame(request: Request): Uint8Array {
  // The spaces hold the place of the length, which saves a copy.
  const bytes = encodeText(`    ${toJson(request)}`);
  const length = bytes.length - 4;
  if (length > MAX_MESSAGE_BYTES) throw new BuncError("invalid-config", "the config is too large to send to the init");
  bytes.set([length, length >> 8, length >> 16, length >> 24]);
  return bytes;
}
