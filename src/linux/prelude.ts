/** What `zig-init/prelude.zig` has recorded before Bun started. The offsets are those of its `Record`. */
import { type Pointer, read, toArrayBuffer } from "./ffi.ts";

/** Defined by the build. */
declare const BUNC_HAS_PRELUDE: true | undefined;

/** False when bunc runs from source. Nothing else here may be used then. */
export const HAS_PRELUDE: boolean = typeof BUNC_HAS_PRELUDE !== "undefined";

export const RECORD_ADDRESS = 0x2000_0000;

const [INIT_ADDRESS, INIT_LENGTH, SIGNAL_HANDLER, FILE_LIMIT, ADDRESS_SPACE_LIMIT] = [0, 8, 16, 24, 40];
const [CLOSED_FDS, REPLACED_ACTIONS] = [56, 184];
const [CLOSED_FD_COUNT, ACTION_BYTES] = [32, 32];

/** For a field whose value is below 2^32. */
function field(offset: number): number {
  return read.u32(RECORD_ADDRESS as Pointer, offset);
}

export function embeddedInit(): Uint8Array {
  return new Uint8Array(toArrayBuffer(field(INIT_ADDRESS) as Pointer, 0, field(INIT_LENGTH)));
}

/** The address of a `struct rlimit` for each of the caller's limits that Bun or the prelude may have changed. */
export const CALLERS_LIMITS = {
  RLIMIT_NOFILE: RECORD_ADDRESS + FILE_LIMIT,
  RLIMIT_AS: RECORD_ADDRESS + ADDRESS_SPACE_LIMIT,
} as const;

/** Whether the caller had left this number closed. It tells only of the lowest such, which are all that bunc gets to use. */
export function wasClosed(fd: number): boolean {
  for (let index = 0; index < CLOSED_FD_COUNT; index++) if (field(CLOSED_FDS + 4 * index) === fd) return true;
  return false;
}

/** The address of a handler that takes Bun's place for a signal. See `handleSignal` in the prelude. */
export function signalHandler(): number {
  return field(SIGNAL_HANDLER);
}

/** The address at which that handler expects the `struct sigaction` that it has replaced. */
export function replacedAction(signal: number): number {
  return RECORD_ADDRESS + REPLACED_ACTIONS + ACTION_BYTES * signal;
}
