/** Classic BPF, as far as seccomp programs from libseccomp use it. */

export const INSTRUCTION_BYTES = 8;

export const Opcode = {
  LOAD: 0x20,
  AND: 0x54,
  JUMP: 0x05,
  IF_EQUAL: 0x15,
  IF_ABOVE: 0x25,
  IF_AT_LEAST: 0x35,
  RETURN: 0x06,
} as const;

/** Offsets in `struct seccomp_data`. */
export const Offset = { NUMBER: 0, ARCHITECTURE: 4, ARGUMENTS: 16 } as const;

/** The two little-endian words of a `struct sock_filter`. A jump counts the instructions that it skips. */
export function instruction(
  opcode: number,
  operand: number,
  skipIfTrue: number = 0,
  skipIfFalse: number = 0,
): number[] {
  return [opcode | (skipIfTrue << 16) | (skipIfFalse << 24), operand];
}

/**
 * What `program` returns for a call. `undefined` if it runs off its end or meets an instruction not listed above.
 * `tested` gets the index of each argument that it looks at.
 */
export function evaluate(
  program: Uint8Array,
  audit: number,
  call: number,
  args: readonly bigint[] = [],
  tested?: Set<number>,
): number | undefined {
  const data = new Uint32Array(16);
  data.set([call, audit]);
  new BigUint64Array(data.buffer, Offset.ARGUMENTS).set(args);
  const words = new Uint32Array(program.buffer, program.byteOffset, program.length / 4);
  let held = 0;
  for (let at = 0; 2 * at < words.length; at++) {
    const head = words[2 * at]!;
    const operand = words[2 * at + 1]!;
    const opcode = head & 0xffff;
    const skipIfTrue = (head >>> 16) & 0xff;
    const skipIfFalse = head >>> 24;
    if (opcode === Opcode.LOAD && operand >= Offset.ARGUMENTS) tested?.add((operand - Offset.ARGUMENTS) >> 3);
    if (opcode === Opcode.LOAD) held = data[operand / 4]!;
    else if (opcode === Opcode.AND) held = (held & operand) >>> 0;
    else if (opcode === Opcode.JUMP) at += operand;
    else if (opcode === Opcode.IF_EQUAL) at += held === operand ? skipIfTrue : skipIfFalse;
    else if (opcode === Opcode.IF_ABOVE) at += held > operand ? skipIfTrue : skipIfFalse;
    else if (opcode === Opcode.IF_AT_LEAST) at += held >= operand ? skipIfTrue : skipIfFalse;
    else return opcode === Opcode.RETURN ? operand : undefined;
  }
  return undefined;
}
