import { join } from "node:path";
import { Errno } from "../../src/linux/errno.ts";
import { IS_ARM64, NUMBERS } from "../../src/linux/syscall.ts";

const DENY = join(import.meta.dir, "../../zig-out/bin/deny");

/** A wrapper under which the system call `name` fails with the errno `answer`, or kills if that is `"kill"`. */
export function denying(name, answer = "ENOSYS") {
  return [DENY, String(NUMBERS[name][IS_ARM64 ? 1 : 0]), String(Errno[answer] ?? answer)];
}
