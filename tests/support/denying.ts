import { join } from "node:path";
import { Errno } from "../../src/linux/errno.ts";
import { IS_ARM64, NUMBERS } from "../../src/linux/syscall.ts";

const DENY = join(import.meta.dir, "../../zig-out/bin/deny");

/**
 * A wrapper under which the system call `name` fails with the errno `answer`, or kills if that is `"kill"`. With `bits`,
 * it does so only when its argument at the index `argument` has them all.
 */
export function denying(name, answer = "ENOSYS", { argument = 0, bits = 0 } = {}) {
  const number = NUMBERS[name][IS_ARM64 ? 1 : 0];
  return [DENY, [number, number, argument, bits].join(), String(Errno[answer] ?? answer)];
}

/** A wrapper under which the kernel seems to end at the call with this number. */
export function denyingCallsAfter(number) {
  return [DENY, `${number + 1},1023`, String(Errno.ENOSYS)];
}
