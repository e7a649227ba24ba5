/** Device rules as cgroup v2 takes them: an eBPF program that returns 1 to allow an access. */
import { Access, ANY, type DeviceOverride, type Rule } from "./rules.ts";

const Op = {
  LOAD_WORD: 0x61,
  SET: 0xb4,
  OR: 0x44,
  AND: 0x54,
  AND_REGISTER: 0x5c,
  SHIFT_RIGHT: 0x74,
  SKIP_IF_EQUAL: 0x16,
  SKIP_UNLESS_EQUAL: 0x56,
  SKIP_IF_ANY_BIT: 0x46,
  EXIT: 0x95,
} as const;

// Registers.
const [RESULT, CONTEXT, NUMBER, REQUEST, DENIED] = [0, 1, 2, 3, 4];

// Offsets in `struct bpf_cgroup_dev_ctx`. The first word has the access in its upper half and the type in its lower.
const [ACCESS_AND_TYPE, MAJOR, MINOR] = [0, 4, 8];
const [BLOCK, CHARACTER] = [1, 2];

/** Setting the result to this does nothing. It stands before and after the overrides, so that they can be found again. */
const OVERRIDES_MARK = 0x62756e63;

function instruction(op: number, target: number, immediate: number, offset: number = 0, source: number = 0): number[] {
  return [op | (target << 8) | (source << 12) | (offset << 16), immediate];
}

/** Decides a request for the device if the override can, and otherwise goes on to whatever follows. */
function compileOverride({ type, major, minor, denied, granted }: DeviceOverride): number[] {
  return [
    instruction(Op.LOAD_WORD, REQUEST, 0, ACCESS_AND_TYPE, CONTEXT),
    instruction(Op.SKIP_IF_ANY_BIT, REQUEST, type === "b" ? CHARACTER : BLOCK, 9),
    instruction(Op.LOAD_WORD, NUMBER, 0, MAJOR, CONTEXT),
    instruction(Op.SKIP_UNLESS_EQUAL, NUMBER, major, 7),
    instruction(Op.LOAD_WORD, NUMBER, 0, MINOR, CONTEXT),
    instruction(Op.SKIP_UNLESS_EQUAL, NUMBER, minor, 5),
    instruction(Op.SET, RESULT, 0),
    instruction(Op.SKIP_IF_ANY_BIT, REQUEST, (denied & ~granted) << 16, 2),
    instruction(Op.SKIP_IF_ANY_BIT, REQUEST, (Access.ALL & ~granted) << 16, 2),
    instruction(Op.SET, RESULT, 1),
    instruction(Op.EXIT, 0, 0),
  ].flat();
}

/** Any device program, such as one that a hook has extended, with these overrides in place of those that it has. */
export function overrideProgram(program: Int32Array, overrides: readonly DeviceOverride[]): Int32Array {
  const mark = instruction(Op.SET, RESULT, OVERRIDES_MARK);
  const words = Array.from(program);
  const isMark = (_word: number, at: number): boolean =>
    at % 2 === 0 && words[at] === mark[0] && words[at + 1] === mark[1];
  const first = words.findIndex(isMark);
  if (first >= 0) words.splice(first, words.findLastIndex(isMark) + 2 - first);
  return Int32Array.from(
    overrides.length > 0 ? [...mark, ...overrides.flatMap(compileOverride), ...mark, ...words] : words,
  );
}

export function compileDeviceProgram(rules: readonly Rule[]): Int32Array {
  const words: number[] = [];
  const emit = (...parts: Parameters<typeof instruction>): void => void words.push(...instruction(...parts));

  emit(Op.LOAD_WORD, REQUEST, 0, ACCESS_AND_TYPE, CONTEXT);
  emit(Op.SET, DENIED, Access.ALL);
  for (const { allow, type, major, minor, access } of rules) {
    const minorLength = minor === ANY ? 0 : 2;
    const majorLength = major === ANY ? 0 : 2;
    emit(Op.SKIP_IF_ANY_BIT, REQUEST, type === "b" ? CHARACTER : BLOCK, majorLength + minorLength + 1);
    // Each test loads its number afresh. The verifier then has nothing to remember, and its work stays linear.
    if (major !== ANY) {
      emit(Op.LOAD_WORD, NUMBER, 0, MAJOR, CONTEXT);
      emit(Op.SKIP_UNLESS_EQUAL, NUMBER, major, minorLength + 1);
    }
    if (minor !== ANY) {
      emit(Op.LOAD_WORD, NUMBER, 0, MINOR, CONTEXT);
      emit(Op.SKIP_UNLESS_EQUAL, NUMBER, minor, 1);
    }
    if (allow) emit(Op.AND, DENIED, ~access);
    else emit(Op.OR, DENIED, access);
  }
  emit(Op.SHIFT_RIGHT, REQUEST, 16);
  emit(Op.AND_REGISTER, REQUEST, 0, 0, DENIED);
  emit(Op.SET, RESULT, 1);
  emit(Op.SKIP_IF_EQUAL, REQUEST, 0, 1);
  emit(Op.SET, RESULT, 0);
  emit(Op.EXIT, 0, 0);
  return new Int32Array(words);
}
