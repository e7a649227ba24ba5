/**
 * Reading and writing the caller's descriptors without being held by them. Poll does not promise that a call will not
 * block: a terminal may have room for one byte, and another process may use the pipe first. O_NONBLOCK would change the
 * descriptor for all who share it, and opening it anew takes a permission that the caller need not have. So a timer
 * interrupts the call.
 */
import { Errno } from "./errno.ts";
import type { Fd } from "./fd.ts";
import { dlopen } from "./ffi.ts";
import { Signal } from "./signals.ts";
import { syscall, syscallOnce } from "./syscall.ts";
import { cString } from "./text.ts";

const LONGEST_WAIT_NS = 10_000_000n;

/** It repeats, since the first signal may come just before the call. */
const ARMED = BigInt64Array.of(0n, LONGEST_WAIT_NS, 0n, LONGEST_WAIT_NS);
const DISARMED = new BigInt64Array(4);

/** Only a signal with a handler interrupts a call. No JavaScript may run in one, so it is a C function with no effect. */
function catchSignal(signal: number): void {
  const { dlsym } = dlopen("libdl.so.2", { dlsym: { args: ["ptr", "ptr"], returns: "u64" } }).symbols;
  const { sigaction } = dlopen("libc.so.6", { sigaction: { args: ["i32", "ptr", "ptr"], returns: "i32" } }).symbols;
  // The handler comes first in a `struct sigaction`. The flags stay 0, so without SA_RESTART.
  const action = new BigUint64Array(19);
  action[0] = BigInt(dlsym(null, cString("getpid")));
  sigaction(signal, action, null);
  const SIG_UNBLOCK = 1;
  syscall("rt_sigprocmask", SIG_UNBLOCK, BigUint64Array.of(1n << BigInt(signal - 1)), null, 8);
}

/** The timer's ID. There is none if RLIMIT_SIGPENDING is used up, and then a call may block after all. */
function makeTimer(): number | undefined {
  const [CLOCK_MONOTONIC, SIGEV_THREAD_ID] = [1, 4];
  catchSignal(Signal.URG);
  const event = new Int32Array(16);
  event.set([Signal.URG, SIGEV_THREAD_ID, syscall("gettid")], 2);
  const id = new Int32Array(1);
  return syscall("timer_create", CLOCK_MONOTONIC, event, id) === 0 ? id[0] : undefined;
}

const timer = makeTimer();

/** Returns the count of bytes, or the negated errno: EAGAIN if the call would have to wait longer. */
export function transferBriefly(call: "read" | "write", fd: Fd, bytes: Uint8Array): number {
  if (timer !== undefined) syscall("timer_settime", timer, 0, ARMED, null);
  const result = syscallOnce(call, fd.number, bytes, bytes.length);
  if (timer !== undefined) syscall("timer_settime", timer, 0, DISARMED, null);
  return result === -Errno.EINTR ? -Errno.EAGAIN : result;
}
