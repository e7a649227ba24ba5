/** As much of a little-endian ELF64 file as it takes to add a segment to it. */

export const SegmentType = { LOAD: 1, DYNAMIC: 2, NOTE: 4 } as const;

export interface Segment {
  /** Where its program header is in the file. */
  headerOffset: number;
  type: number;
  offset: number;
  address: number;
  fileSize: number;
  memorySize: number;
}

export class Elf {
  readonly bytes: Buffer;
  readonly segments: Segment[];

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.segments = Array.from({ length: bytes.readUInt16LE(56) }, (_, index) => {
      const at = this.word(32) + index * bytes.readUInt16LE(54);
      return {
        headerOffset: at,
        type: bytes.readUInt32LE(at),
        offset: this.word(at + 8),
        address: this.word(at + 16),
        fileSize: this.word(at + 32),
        memorySize: this.word(at + 40),
      };
    });
  }

  word(offset: number): number {
    return Number(this.bytes.readBigUInt64LE(offset));
  }

  setWord(offset: number, value: number): void {
    this.bytes.writeBigUInt64LE(BigInt(value), offset);
  }

  get entry(): number {
    return this.word(24);
  }

  set entry(address: number) {
    this.setWord(24, address);
  }

  segmentsOf(type: number): Segment[] {
    return this.segments.filter((segment) => segment.type === type);
  }

  contentsOf({ offset, fileSize }: Segment): Buffer {
    return this.bytes.subarray(offset, offset + fileSize);
  }

  #offsetOf(address: number): number {
    const segment = this.segmentsOf(SegmentType.LOAD).findLast((each) => each.address <= address)!;
    return segment.offset + address - segment.address;
  }

  /** The entries of the dynamic section, by tag. */
  get dynamic(): Map<number, number> {
    const { offset, fileSize } = this.segmentsOf(SegmentType.DYNAMIC)[0]!;
    const starts = Array.from({ length: fileSize / 16 }, (_, index) => offset + 16 * index);
    return new Map(starts.map((at) => [this.word(at), this.word(at + 8)]));
  }

  /** The address at which the loader stores that of the imported function `name`. */
  importSlot(name: string): number | undefined {
    const [DT_PLTRELSZ, DT_STRTAB, DT_SYMTAB, DT_JMPREL, ENTRY_BYTES] = [2, 5, 6, 23, 24];
    const { dynamic } = this;
    const table = (tag: number): number => this.#offsetOf(dynamic.get(tag)!);
    for (let at = table(DT_JMPREL); at < table(DT_JMPREL) + dynamic.get(DT_PLTRELSZ)!; at += ENTRY_BYTES) {
      const symbol = table(DT_SYMTAB) + ENTRY_BYTES * this.bytes.readUInt32LE(at + 12);
      const text = table(DT_STRTAB) + this.bytes.readUInt32LE(symbol);
      if (this.bytes.toString("latin1", text, this.bytes.indexOf(0, text)) === name) return this.word(at);
    }
    return undefined;
  }
}
