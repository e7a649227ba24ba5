import { check, syscall } from "./syscall.ts";

export const Poll = { IN: 1, PRI: 2, OUT: 4, ERR: 8, HUP: 16 } as const;

/** A moment on the monotonic clock. */
export class Deadline {
  readonly #atMs: number;

  constructor(afterMs: number) {
    this.#atMs = afterMs === Infinity ? Infinity : performance.now() + afterMs;
  }

  get remainingMs(): number {
    return this.#atMs === Infinity ? Infinity : Math.max(0, this.#atMs - performance.now());
  }
}

interface Descriptor {
  readonly number: number;
}

/** A descriptor and the events wanted of it. An absent descriptor is passed over. */
export type Interest = readonly [Descriptor | undefined, number];

/**
 * Waits for any of the events. Returns the events seen on each descriptor: all 0 on a timeout.
 * The kernel looks at them in order, and not at one instant. List a pidfd before what its process writes to, or the exit
 * may be seen without the last thing written.
 */
export function poll(interests: readonly Interest[], timeoutMs: number = Infinity): number[] {
  const table = new Int32Array(2 * interests.length + 2);
  interests.forEach(([fd, events], index) => {
    table[2 * index] = fd?.number ?? -1;
    table[2 * index + 1] = events;
  });
  const timeout =
    timeoutMs === Infinity
      ? null
      : new BigInt64Array([BigInt(Math.floor(timeoutMs / 1000)), BigInt(Math.floor((timeoutMs % 1000) * 1e6))]);
  check(syscall("ppoll", table, interests.length, timeout, null, 0), "poll");
  return interests.map((_, index) => table[2 * index + 1]! >>> 16);
}

export function isReadable(fd: Descriptor, timeoutMs: number): boolean {
  return poll([[fd, Poll.IN]], timeoutMs)[0] !== 0;
}

/** Tries `attempt` at growing intervals, for a condition that has no descriptor to wait on. False on a timeout. */
export function retryUntil(timeoutMs: number, attempt: () => boolean): boolean {
  if (attempt()) return true;
  const deadline = new Deadline(timeoutMs);
  for (let pauseMs = 0.1; deadline.remainingMs > 0; pauseMs = Math.min(pauseMs * 2, 20)) {
    poll([], pauseMs);
    if (attempt()) return true;
  }
  return false;
}
