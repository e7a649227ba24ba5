/** The listener's side of seccomp_unotify(2). */
import { Errno } from "./errno.ts";
import type { Fd } from "./fd.ts";
import type { SystemCall } from "./seccomp.ts";
import { check, syscall } from "./syscall.ts";

const [RECEIVE, SEND] = [0xc050_2100, 0xc018_2101];

export interface Notification extends SystemCall {
  id: bigint;
  /** The thread that waits for the answer. */
  tid: number;
}

/** The listener must be readable. There is no notification if a signal has ended the call meanwhile. */
export function receiveNotification(listener: Fd): Notification | undefined {
  const words = new BigUint64Array(10);
  const result = syscall("ioctl", listener.number, RECEIVE, words);
  if (result === -Errno.ENOENT) return undefined;
  check(result, "receive from", listener.name);
  const halves = new Uint32Array(words.buffer);
  return { id: words[0]!, tid: halves[2]!, number: halves[4]!, audit: halves[5]!, args: Array.from(words.subarray(4)) };
}

/** The call is not made, and fails with `errno`. */
export function refuseNotification(listener: Fd, { id }: Notification, errno: number): void {
  const result = syscall("ioctl", listener.number, SEND, BigUint64Array.of(id, 0n, BigInt.asUintN(32, BigInt(-errno))));
  if (result !== -Errno.ENOENT) check(result, "answer", listener.name);
}
