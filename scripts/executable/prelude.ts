/** Appends `zig-init/prelude.zig` to the executable that Bun has written, and makes it the entry point. */
import { strict as assert } from "node:assert";
import { readFileSync } from "node:fs";
import { RECORD_ADDRESS } from "../../src/linux/prelude.ts";
import { Elf, SegmentType } from "./elf.ts";

/** The largest page of AArch64. */
const ALIGNMENT = 0x10000;
const [ET_EXEC, PF_READ_AND_EXECUTE, PT_GNU_RELRO] = [2, 5, 0x6474e552];

/** Each assertion is something of Bun's layout that the prelude relies on, and that a new Bun could change. */
export function withPrelude(executablePath: string, preludePath: string): Buffer {
  const bun = new Elf(readFileSync(executablePath));
  const prelude = new Elf(readFileSync(preludePath));
  const [code, ...others] = prelude.segmentsOf(SegmentType.LOAD);
  assert(code && others.length === 0 && code.fileSize === code.memorySize, "the prelude is not a single segment");

  const loads = bun.segmentsOf(SegmentType.LOAD);
  assert(bun.bytes.readUInt16LE(16) === ET_EXEC, "Bun is not linked at a fixed address");
  const end = Math.max(...loads.map(({ address, memorySize }) => address + memorySize));
  assert(end <= RECORD_ADDRESS, "Bun reaches the prelude's addresses");
  const slot = bun.importSlot("getrlimit");
  assert(slot && bun.segmentsOf(PT_GNU_RELRO).length === 0, "Bun's import of getrlimit cannot be replaced");

  // The program headers fill the one page that older kernels read, so one must go. Nothing reads this note at run time.
  const [, spare, buildId] = bun.segmentsOf(SegmentType.NOTE);
  assert(spare && buildId && bun.contentsOf(buildId).includes("GNU\0"), "Bun's notes are not the three that it had");
  assert(spare.headerOffset > loads.at(-1)!.headerOffset, "the segments would not be in the order of their addresses");

  [bun.entry, slot, loads[0]!.address, end].forEach((address, index) =>
    prelude.setWord(code.offset + 8 * index, address),
  );
  bun.entry = prelude.entry;
  const offset = Math.ceil(bun.bytes.length / ALIGNMENT) * ALIGNMENT;
  bun.bytes.writeUInt32LE(SegmentType.LOAD, spare.headerOffset);
  bun.bytes.writeUInt32LE(PF_READ_AND_EXECUTE, spare.headerOffset + 4);
  [offset, code.address, code.address, code.fileSize, code.fileSize, ALIGNMENT].forEach((value, index) =>
    bun.setWord(spare.headerOffset + 8 * (index + 1), value),
  );
  return Buffer.concat([bun.bytes, Buffer.alloc(offset - bun.bytes.length), prelude.contentsOf(code)]);
}
