/** What the start of a file tells the kernel about how to execute it. The bytes are the image's, so any may be wrong. */
import { decodeText, viewOf } from "../../linux/text.ts";

/** Up to `length` bytes at `offset`: fewer, or none, past the end. */
export type ReadAt = (offset: number, length: number) => Uint8Array;

export type Header =
  /** `interpreter` is empty if the line names none, and keeps a carriage return as the kernel does. */
  | { kind: "script"; interpreter: string }
  | { kind: "elf"; machine: number; isProgram: boolean; loader?: string }
  | { kind: "damaged-elf" | "empty" | "script-after-bom" | "windows" | "other" };

/** The kernel's own bounds: `BINPRM_BUF_SIZE`, `PATH_MAX`, and the size of the table of program headers. */
const [HEAD_BYTES, MAX_LOADER_BYTES, MAX_TABLE_BYTES] = [256, 4096, 65536];

const MACHINES: Readonly<Record<number, string>> = {
  3: "32-bit x86",
  8: "MIPS",
  20: "32-bit PowerPC",
  21: "PowerPC",
  22: "s390",
  40: "32-bit ARM",
  62: "x86-64",
  183: "AArch64",
  243: "RISC-V",
  258: "LoongArch",
};

export function machineName(machine: number): string {
  return MACHINES[machine] ?? `ELF machine ${machine}`;
}

/** Where the fields are, in the file header and in a program header. */
const ELF32 = { headerBytes: 52, table: 28, entrySize: 42, count: 44, entryBytes: 32, offset: 4, size: 16 };
const ELF64 = { headerBytes: 64, table: 32, entrySize: 54, count: 56, entryBytes: 56, offset: 8, size: 32 };

function parseElf(head: Uint8Array, read: ReadAt): Header {
  const [ET_EXEC, ET_DYN, PT_INTERP] = [2, 3, 3];
  const damaged = { kind: "damaged-elf" } as const;
  const layout = [undefined, ELF32, ELF64][head[4] ?? 0];
  if (!layout || head.length < layout.headerBytes) return damaged;
  const isLittleEndian = head[5] !== 2;
  const word = (view: DataView, at: number): number =>
    layout === ELF64 ? Number(view.getBigUint64(at, isLittleEndian)) : view.getUint32(at, isLittleEndian);
  const exactly = (offset: number, length: number): Uint8Array | undefined => {
    const bytes = Number.isSafeInteger(offset + length) ? read(offset, length) : undefined;
    return bytes?.length === length ? bytes : undefined;
  };

  const file = viewOf(head);
  const half = (at: number): number => file.getUint16(at, isLittleEndian);
  const elf = { kind: "elf", machine: half(18), isProgram: half(16) === ET_EXEC || half(16) === ET_DYN } as const;
  if (!elf.isProgram) return elf;
  const tableBytes = half(layout.count) * layout.entryBytes;
  if (half(layout.entrySize) !== layout.entryBytes || tableBytes === 0 || tableBytes > MAX_TABLE_BYTES) return damaged;
  const table = exactly(word(file, layout.table), tableBytes);
  if (!table) return damaged;

  const entries = viewOf(table);
  for (let at = 0; at < tableBytes; at += layout.entryBytes) {
    if (entries.getUint32(at, isLittleEndian) !== PT_INTERP) continue;
    const size = word(entries, at + layout.size);
    const name = size >= 2 && size <= MAX_LOADER_BYTES ? exactly(word(entries, at + layout.offset), size) : undefined;
    return name?.at(-1) === 0 ? { ...elf, loader: decodeText(name.subarray(0, name.indexOf(0))) } : damaged;
  }
  return elf;
}

/** It reads three times at most. */
export function parseHeader(read: ReadAt): Header {
  const head = read(0, HEAD_BYTES);
  const text = decodeText(head);
  if (head.length === 0) return { kind: "empty" };
  if (text.startsWith("\x7fELF")) return parseElf(head, read);
  if (text.startsWith("\ufeff#!")) return { kind: "script-after-bom" };
  if (text.startsWith("MZ")) return { kind: "windows" };
  const line = /^#![ \t]*([^ \t\n]*)/.exec(text.split("\0")[0]!);
  return line ? { kind: "script", interpreter: line[1]! } : { kind: "other" };
}
