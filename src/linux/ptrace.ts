/** Watching the system calls of a process and of all that it starts, without changing any. */
import { Errno } from "./errno.ts";
import { statusField } from "./process.ts";
import type { SystemCall } from "./seccomp.ts";
import { Signal } from "./signals.ts";
import { check, syscall } from "./syscall.ts";

const Request = {
  DETACH: 17,
  SYSCALL: 24,
  GET_SIGINFO: 0x4202,
  SEIZE: 0x4206,
  INTERRUPT: 0x4207,
  LISTEN: 0x4208,
  GET_SYSCALL_INFO: 0x420e,
} as const;

/** `TRACESYSGOOD`, and the events of `fork`, `vfork`, `clone` and `execve`. */
const OPTIONS = 0x1f;
const [EVENT_STOP, SYSCALL_STOP, WAIT_FOR_ALL] = [128, Signal.TRAP | 0x80, 0x4000_0000];
const FAULTS: readonly number[] = [Signal.ILL, Signal.TRAP, Signal.BUS, Signal.FPE, Signal.SEGV];

export interface TraceHandlers {
  /** The thread waits to make the call until this returns. */
  call(call: SystemCall): void;
  exit(tid: number): void;
}

/** The process runs on only once `traceCalls` is called. */
export function seize(pid: number): void {
  check(syscall("ptrace", Request.SEIZE, pid, 0, OPTIONS), "ptrace");
  check(syscall("ptrace", Request.INTERRUPT, pid), "ptrace");
}

const info = new BigUint64Array(11);
const infoHalves = new Uint32Array(info.buffer);

/** There is none if the thread has stopped on its way out of a call. */
function enteredCall(tid: number): SystemCall | undefined {
  const ENTRY = 1;
  const isKnown = syscall("ptrace", Request.GET_SYSCALL_INFO, tid, info.byteLength, info) > 0;
  if (!isKnown || (infoHalves[0]! & 0xff) !== ENTRY) return undefined;
  return { audit: infoHalves[1]!, number: infoHalves[6]!, args: Array.from(info.subarray(4, 10)) };
}

/** While it is traced, the first process of a pid namespace does not die of a fault, but repeats it for ever. */
function isFatalFault(tid: number, signal: number): boolean {
  const signalInfo = new Int32Array(32);
  if (!FAULTS.includes(signal) || syscall("ptrace", Request.GET_SIGINFO, tid, 0, signalInfo) < 0) return false;
  const isCaught = (BigInt(`0x${statusField(tid, "SigCgt") ?? 0}`) >> BigInt(signal - 1)) & 1n;
  return signalInfo[2]! > 0 && !isCaught;
}

/** Each request fails if the thread has just been killed, which the next wait reports. */
function resume(tid: number, signal: number, event: number): void {
  if (event === EVENT_STOP && signal !== Signal.TRAP) syscall("ptrace", Request.LISTEN, tid);
  else if (event !== 0 || signal === SYSCALL_STOP) syscall("ptrace", Request.SYSCALL, tid);
  else syscall("ptrace", isFatalFault(tid, signal) ? Request.DETACH : Request.SYSCALL, tid, 0, signal);
}

/** Returns when nothing is left to trace. */
export function traceCalls(handlers: TraceHandlers): void {
  const status = new Int32Array(1);
  for (let tid; (tid = syscall("wait4", -1, status, WAIT_FOR_ALL)) !== -Errno.ECHILD;) {
    check(tid, "wait4");
    if ((status[0]! & 0xff) !== 0x7f) {
      handlers.exit(tid);
      continue;
    }
    const signal = (status[0]! >> 8) & 0xff;
    const call = signal === SYSCALL_STOP && enteredCall(tid);
    if (call) handlers.call(call);
    resume(tid, signal, status[0]! >> 16);
  }
}
