/** Bun's own bindings. `bun:ffi` only wraps them, and loading it would add a twentieth to every command's page faults. */
import type * as ffi from "bun:ffi";

export type { Pointer } from "bun:ffi";

const bindings = (Bun as unknown as { FFI: Pick<typeof ffi, "CString" | "dlopen" | "ptr" | "read" | "toArrayBuffer"> })
  .FFI;

export const { ptr, read, toArrayBuffer } = bindings;

export const dlopen: typeof ffi.dlopen = (path, symbols) => {
  const library = bindings.dlopen(path, symbols);
  if (library instanceof Error) throw library;
  return library;
};

/** The text of a C string. */
export function textAt(address: ffi.Pointer | bigint): string {
  return String(new bindings.CString(address as ffi.Pointer));
}
