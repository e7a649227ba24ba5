/**
 * What the processes that the benchmark starts have used. As their subreaper, like an engine, it also counts a
 * container's process, and with it the part of a runtime's work that is done there.
 */
import type { Exit } from "../../src/linux/process.ts";
import { check, syscall } from "../../src/linux/syscall.ts";

const [P_ALL, P_PID, WNOHANG, WEXITED, CLD_EXITED, PR_SET_CHILD_SUBREAPER] = [0, 1, 1, 4, 1, 36];

/** It must end before an engine runs, which waits for processes that it expects the machine's init to reap. */
export function becomeSubreaper(): Disposable {
  check(syscall("prctl", PR_SET_CHILD_SUBREAPER, 1), "become a subreaper");
  return { [Symbol.dispose]: () => void syscall("prctl", PR_SET_CHILD_SUBREAPER, 0) };
}

const total = { cpuMs: 0, faults: 0 };

function wait(type: number, pid: number, flags: number): Exit | undefined {
  const [info, usage] = [new Int32Array(32), new BigInt64Array(18)];
  if (syscall("waitid", type, pid, info, WEXITED | flags, usage) < 0 || info[4] === 0) return undefined;
  total.cpuMs += Number(usage[0]! + usage[2]!) * 1000 + Number(usage[1]! + usage[3]!) / 1000;
  total.faults += Number(usage[8]! + usage[9]!);
  return info[2] === CLD_EXITED ? { code: info[6]! } : { signal: info[6]! };
}

export function reap(pid: number): Exit {
  const exit = wait(P_PID, pid, 0);
  if (!exit) throw new Error(`process ${pid} is not a child`);
  return exit;
}

function reapExited(): void {
  while (wait(P_ALL, 0, WNOHANG));
}

/** The sums for all that have exited so far. */
export function usedByChildren(): typeof total {
  reapExited();
  return { ...total };
}
