import defer * as apparmor from "./apparmor.ts";
import { Errno } from "./errno.ts";
import { Fd } from "./fd.ts";
import { readText, readTextIfPresent } from "./files.ts";
import { isReadable } from "./poll.ts";
import { describeSignal, Signal } from "./signals.ts";
import { check, syscall, tolerating } from "./syscall.ts";

/** Names one process for as long as the machine is up, although its pid may be used again. */
export interface ProcessIdentity {
  pid: number;
  /** Clock ticks from boot to the process's start. */
  startTime: number;
}

export interface ProcessStatus extends ProcessIdentity {
  exited: boolean;
  /** Whether it has called `execve` since it was forked. */
  executed: boolean;
  parent: number;
  session: number;
  /** Of a zombie. It reads as 0 to someone who may not inspect the process. */
  waitStatus: number;
}

const PF_FORKNOEXEC = 0x40;

export function parseProcessStatus(stat: string): ProcessStatus {
  // The name, in parentheses, is the process's to choose: it may hold spaces and parentheses itself.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const [state, flags, threads, startTime] = [fields[0], Number(fields[6]), Number(fields[17]), Number(fields[19])];
  return {
    pid: parseInt(stat),
    startTime,
    // A leader that has left its other threads running shows as a zombie too.
    exited: state === "X" || (state === "Z" && threads <= 1),
    executed: (flags & PF_FORKNOEXEC) === 0,
    parent: Number(fields[1]),
    session: Number(fields[3]),
    waitStatus: Number(fields[49]),
  };
}

export function processStatus(pid: number): ProcessStatus | undefined {
  const stat = readTextIfPresent(`/proc/${pid}/stat`);
  return stat ? parseProcessStatus(stat) : undefined;
}

/** The status of exactly this process, unless it has exited. */
export function liveStatus(identity: ProcessIdentity): ProcessStatus | undefined {
  const status = processStatus(identity.pid);
  return status?.startTime === identity.startTime && !status.exited ? status : undefined;
}

/** The identity of this process, or of a child that it has not reaped. */
export function identify(pid: number | "self"): ProcessIdentity {
  const status = parseProcessStatus(readText(`/proc/${pid}/stat`));
  return { pid: status.pid, startTime: status.startTime };
}

/** A line of `/proc/PID/status`. It is empty if the kernel has no such line. */
export function requiredStatusField(pid: number | string, name: string): string {
  const lines = readText(`/proc/${pid}/status`).split("\n");
  return lines.find((line) => line.startsWith(`${name}:\t`))?.slice(name.length + 2) ?? "";
}

/** The same, unless the process or thread is gone or hidden. */
export function statusField(pid: number | string, name: string): string | undefined {
  return tolerating(["ENOENT", "ESRCH", "EACCES", "EPERM"], () => requiredStatusField(pid, name));
}

/** Whether SIGKILL is pending: for the process if it came by pid, and for the thread if by `cgroup.kill`. */
export function isBeingKilled(pid: number): boolean {
  const masks = (readTextIfPresent(`/proc/${pid}/status`) ?? "").matchAll(/^(?:Shd|Sig)Pnd:\s*(\w+)$/gm);
  return Array.from(masks).some(([, mask]) => (BigInt(`0x${mask}`) >> BigInt(Signal.KILL - 1)) & 1n);
}

/** Whether `setgroups` is denied in the process's user namespace. */
export function groupsAreFixed(pid: number): boolean {
  return readTextIfPresent(`/proc/${pid}/setgroups`)?.trim() === "deny";
}

export type Exit = { code: number; signal?: undefined } | { code?: undefined; signal: number };

export function fromWaitStatus(status: number): Exit {
  const signal = status & 0x7f;
  return signal === 0 ? { code: (status >> 8) & 0xff } : { signal };
}

/** An exit as a shell reports it. */
export function exitStatus(exit: Exit): number {
  return exit.code ?? 128 + exit.signal;
}

export function describeExit(exit: Exit): string {
  return exit.signal === undefined ? `exit status ${exit.code}` : `killed by ${describeSignal(exit.signal)}`;
}

/** A process held by a pidfd, so that no signal can reach another process with the same pid. */
export class ProcessHandle implements Disposable {
  readonly pid: number;
  /** Readable once the process has exited. */
  readonly fd: Fd;

  private constructor(pid: number, pidfd: number) {
    this.pid = pid;
    this.fd = new Fd(check(pidfd, "pidfd_open", String(pid)), `process ${pid}`);
  }

  /** A child that has not been reaped: its pid cannot have been used again. */
  static ofChild(pid: number): ProcessHandle {
    return new ProcessHandle(pid, syscall("pidfd_open", pid, 0));
  }

  /** Whatever process has this pid now, if any. The caller must then confirm that it is the one meant. */
  static open(pid: number): ProcessHandle | undefined {
    const pidfd = syscall("pidfd_open", pid, 0);
    // EINVAL and ENOENT: the number now belongs to a thread.
    const isGone = pidfd === -Errno.ESRCH || pidfd === -Errno.EINVAL || pidfd === -Errno.ENOENT;
    return isGone ? undefined : new ProcessHandle(pid, pidfd);
  }

  /** Exactly this process, unless it has exited. */
  static find(identity: ProcessIdentity): ProcessHandle | undefined {
    const handle = ProcessHandle.open(identity.pid);
    if (handle && liveStatus(identity)) return handle;
    handle?.fd.close();
    return undefined;
  }

  /** Returns false if the process is gone. */
  signal(signal: number): boolean {
    const result = syscall("pidfd_send_signal", this.fd.number, signal, null, 0);
    if (result === -Errno.EACCES && apparmor.leaveOwnProfile()) return this.signal(signal);
    return result !== -Errno.ESRCH && check(result, "signal", this.fd.name) === 0;
  }

  /** Returns false on a timeout. */
  awaitExit(timeoutMs: number): boolean {
    return isReadable(this.fd, timeoutMs);
  }

  /** Waits for a child to exit, and collects its status. */
  reap(): Exit {
    return this.#wait(0);
  }

  /** Like `reap`, but the child stays a zombie. */
  peek(): Exit {
    const WNOWAIT = 0x1000000;
    return this.#wait(WNOWAIT);
  }

  #wait(flags: number): Exit {
    const [P_PIDFD, WEXITED, CLD_EXITED] = [3, 4, 1];
    const info = new Int32Array(32);
    check(syscall("waitid", P_PIDFD, this.fd.number, info, WEXITED | flags, null), "wait for", this.fd.name);
    return info[2] === CLD_EXITED ? { code: info[6]! } : { signal: info[6]! };
  }

  /** Kills a child and reaps it, unless that is done already or it cannot die in time. */
  discard(timeoutMs: number): void {
    if (this.signal(Signal.KILL) && this.awaitExit(timeoutMs)) this.reap();
  }

  /** A copy of one of the process's descriptors. */
  takeFd(number: number, name: string): Fd {
    return new Fd(check(syscall("pidfd_getfd", this.fd.number, number, 0), "pidfd_getfd", name), name);
  }

  [Symbol.dispose](): void {
    this.fd.close();
  }
}
