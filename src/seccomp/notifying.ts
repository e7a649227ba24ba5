/** A filter that asks a listener about each call that it would fail. If the listener is gone, they fail with ENOSYS. */
import { Errno } from "../linux/errno.ts";
import { errnoOf, SECCOMP_ACTIONS, SECCOMP_NEW_LISTENER } from "../linux/seccomp.ts";
import { IS_ARM64, NUMBERS } from "../linux/syscall.ts";
import { concatBytes } from "../linux/text.ts";
import { ABIS } from "./abi.ts";
import { evaluate, instruction, Offset, Opcode } from "./bpf.ts";

const { SCMP_ACT_ALLOW, SCMP_ACT_ERRNO, SCMP_ACT_NOTIFY } = SECCOMP_ACTIONS;

/** A word of `struct seccomp_data`, and the value that the bits of `mask` must have in it. */
type Test = readonly [offset: number, value: number, mask?: number];

/** Instructions that return `result` if all the tests hold, and otherwise go on to whatever follows them. */
function returnIf(tests: readonly Test[], result: number): number[] {
  const checks = tests.flatMap(([offset, value, mask = 0xffff_ffff], position) => [
    instruction(Opcode.LOAD, offset),
    instruction(Opcode.AND, mask),
    instruction(Opcode.IF_EQUAL, value, 0, 3 * (tests.length - 1 - position) + 1),
  ]);
  return [...checks, instruction(Opcode.RETURN, result)].flat();
}

/**
 * Of two filters that notify of a call, the later one's listener decides, and may let it through. The kernel gives a
 * process no second listener only while the first is open, so the filter has to refuse one for good.
 */
function refuseListeners(program: Uint8Array): number[] {
  const SET_MODE_FILTER = 1;
  return ABIS.flatMap(({ audit, seccomp }) => {
    const own = evaluate(program, audit, seccomp, [BigInt(SET_MODE_FILTER), BigInt(SECCOMP_NEW_LISTENER)]) ?? 0;
    // The kernel ranks results as signed numbers.
    const isRefused = (own | 0) < SCMP_ACT_NOTIFY;
    const tests: Test[] = [
      [Offset.ARCHITECTURE, audit],
      [Offset.NUMBER, seccomp],
      [Offset.ARGUMENTS, SET_MODE_FILTER],
      [Offset.ARGUMENTS + 8, SECCOMP_NEW_LISTENER, SECCOMP_NEW_LISTENER],
    ];
    return returnIf(tests, isRefused ? own : SCMP_ACT_ERRNO + Errno.EBUSY);
  });
}

/**
 * The init sends the listener and waits for an answer under the filter, when there is nobody to notify yet. Then it adds a
 * second filter that refuses the cookie.
 */
function allowHandOver(cookie: bigint): number[] {
  const lastArgument = Offset.ARGUMENTS + 5 * 8;
  return [NUMBERS.sendmsg, NUMBERS.read, NUMBERS.seccomp].flatMap((numbers) => {
    const tests: Test[] = [
      [Offset.ARCHITECTURE, ABIS[0]!.audit],
      [Offset.NUMBER, numbers[IS_ARM64 ? 1 : 0]],
      [lastArgument, Number(cookie & 0xffff_ffffn)],
      [lastArgument + 4, Number(cookie >> 32n)],
    ];
    return returnIf(tests, SCMP_ACT_ALLOW);
  });
}

/** `cookie` is 64 random bits, so that no other call has them by chance. */
export function notifyingProgram(program: Uint8Array, cookie: bigint): Uint8Array {
  const words = new Uint32Array(program.slice().buffer);
  for (let at = 0; at < words.length; at += 2) {
    if (words[at] === Opcode.RETURN && errnoOf(words[at + 1]!) !== undefined) words[at + 1] = SCMP_ACT_NOTIFY;
  }
  const guards = Uint32Array.from([...refuseListeners(program), ...allowHandOver(cookie)]);
  return concatBytes([guards, words].map(({ buffer }) => new Uint8Array(buffer)));
}
