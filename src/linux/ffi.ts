/**
 * Bun's own bindings, for the calls that every command makes. `bun:ffi` wraps these, and loading it takes a twentieth of
 * a short command's time. Rarer uses import that, which has CString and throws where this returns an error.
 */
import type * as ffi from "bun:ffi";

type Bindings = Pick<typeof ffi, "dlopen" | "ptr" | "read" | "toArrayBuffer">;

export const { dlopen, ptr, read, toArrayBuffer } = (Bun as unknown as { FFI: Bindings }).FFI;
