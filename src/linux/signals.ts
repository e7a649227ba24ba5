import { Fd } from "./fd.ts";
import { O } from "./files.ts";
import { HAS_PRELUDE, replacedAction, signalHandler } from "./prelude.ts";
import { check, libcText, syscall } from "./syscall.ts";

// prettier-ignore
export const Signal = {
  HUP: 1, INT: 2, QUIT: 3, ILL: 4, TRAP: 5, ABRT: 6, IOT: 6, BUS: 7, FPE: 8, KILL: 9, USR1: 10, SEGV: 11, USR2: 12,
  PIPE: 13, ALRM: 14, TERM: 15, STKFLT: 16, CHLD: 17, CLD: 17, CONT: 18, STOP: 19, TSTP: 20, TTIN: 21, TTOU: 22,
  URG: 23, XCPU: 24, XFSZ: 25, VTALRM: 26, PROF: 27, WINCH: 28, IO: 29, POLL: 29, PWR: 30, SYS: 31,
  RTMIN: 34, RTMAX: 64,
} as const;

/** Reads a signal's number, or its name in any case with or without `SIG`, such as `term` or `SIGRTMIN+3`. */
export function parseSignal(text: string): number | undefined {
  if (/^\d+$/.test(text)) return Number(text) <= Signal.RTMAX ? Number(text) : undefined;
  const name = text.toUpperCase().replace(/^SIG/, "");
  if (Object.hasOwn(Signal, name)) return Signal[name as keyof typeof Signal];
  const realtime = /^(RTMIN|RTMAX)([+-]\d+)$/.exec(name);
  const number = realtime ? Signal[realtime[1] as "RTMIN" | "RTMAX"] + Number(realtime[2]) : 0;
  return number >= Signal.RTMIN && number <= Signal.RTMAX ? number : undefined;
}

/** Such as `SIGSYS`, or `SIG35` for one that has no name of its own. */
export function signalName(number: number): string {
  return `SIG${Object.entries(Signal).find(([, value]) => value === number)?.[0] ?? number}`;
}

/** Such as `SIGSYS (bad system call)`. */
export function describeSignal(number: number): string {
  return `${signalName(number)} (${libcText("strsignal", number)})`;
}

/** Never forwarded: the C library's 32 and 33, and the URG that interrupts a blocked write. runc keeps the same three. */
const RESERVED = [Signal.URG, 32, 33];

/** Bun handles these itself, for faults and to stop its threads, so they must not be blocked. */
const HANDLED_BY_BUN = [Signal.ILL, Signal.TRAP, Signal.BUS, Signal.FPE, Signal.SEGV, Signal.SYS, Signal.PWR];

/** Has the prelude's handler queue the signal if another process sends it, and call Bun's handler otherwise. */
function intercept(signal: number): void {
  const [SA_SIGINFO, SA_RESTART, SA_RESETHAND] = [4, 0x1000_0000, 0x8000_0000];
  // The kernel's `struct sigaction`, in halves of words: the handler, and then the flags.
  const action = new Uint32Array(8);
  check(syscall("rt_sigaction", signal, null, action, 8), "read the action of a signal");
  action[0] = signalHandler();
  action[1] = 0;
  action[2] = (action[2]! | SA_SIGINFO | SA_RESTART) & ~SA_RESETHAND;
  check(syscall("rt_sigaction", signal, action, replacedAction(signal), 8), "set the action of a signal");
}

/** The signals by which a caller asks a command to end. */
export const TERMINATION_SIGNALS: readonly number[] = [Signal.HUP, Signal.INT, Signal.QUIT, Signal.TERM];

/** Whether a `SignalQueue` is holding back one of those. */
export function isTerminationPending(): boolean {
  const pending = new Uint32Array(2);
  check(syscall("rt_sigpending", pending, 8), "read the pending signals");
  return TERMINATION_SIGNALS.some((signal) => pending[0]! & (1 << (signal - 1)));
}

/** Holds back every signal that can be forwarded, and queues it on a descriptor instead. */
export class SignalQueue implements Disposable {
  readonly fd: Fd;

  constructor() {
    const SIG_BLOCK = 0;
    const mask = new Int32Array([-1, -1]);
    for (const signal of [...RESERVED, ...HANDLED_BY_BUN]) mask[(signal - 1) >> 5]! &= ~(1 << (signal - 1));
    check(syscall("rt_sigprocmask", SIG_BLOCK, mask, null, 8), "block signals");
    this.fd = new Fd(check(syscall("signalfd4", -1, mask, 8, O.CLOEXEC), "signalfd"), "signalfd");
    if (HAS_PRELUDE) HANDLED_BY_BUN.forEach(intercept);
  }

  /** The next signal, unless that is one that this process has caused, as by a write to a closed pipe. It waits for one. */
  take(): number | undefined {
    const SI_QUEUE = -1;
    const info = new Int32Array(32);
    this.fd.read(new Uint8Array(info.buffer));
    const [signal, intercepted, code, sender] = info;
    if (sender === syscall("getpid")) return undefined;
    return signal === Signal.RTMAX && code === SI_QUEUE && intercepted ? intercepted : signal;
  }

  [Symbol.dispose](): void {
    this.fd.close();
  }
}

/** A caller that ignores SIGCHLD passes that on, and the kernel would then discard our children's exit statuses. */
export function keepChildStatuses(): void {
  check(syscall("rt_sigaction", Signal.CHLD, new BigUint64Array(4), null, 8), "reset SIGCHLD");
}
