/** Finds the system calls that bunc needs and that its caller's seccomp filter, or an old kernel, does not let it make. */
import { BuncError } from "../errors.ts";
import { holds, inUserNamespace } from "../linux/caller.ts";
import { Errno } from "../linux/errno.ts";
import { stdout } from "../linux/fd.ts";
import { Signal } from "../linux/signals.ts";
import { ownProgram, runProgram } from "../linux/spawn.ts";
import { describeErrno, syscall, type SyscallName, SystemError } from "../linux/syscall.ts";
import { oldKernel } from "./old-kernel.ts";

interface Need {
  calls: SyscallName[];
  /** The settings of a systemd unit that block them. */
  setting: string;
  /** The kernel refuses these to an ordinary user before it looks at their arguments. */
  isPrivileged?: boolean;
  /** Only some containers need them. */
  isOptional?: boolean;
}

const FILTER = "SystemCallFilter=";
const MOUNTS = `${FILTER} without @mount`;

const NEEDS: readonly Need[] = [
  { calls: ["openat2"], setting: "RestrictSUIDSGID= or DynamicUser=" },
  { calls: ["unshare", "setns"], setting: "RestrictNamespaces=", isOptional: true },
  { calls: ["open_tree", "mount_setattr", "fsconfig", "umount2"], setting: MOUNTS },
  { calls: ["fsopen", "fsmount", "move_mount", "pivot_root"], setting: MOUNTS, isPrivileged: true },
  { calls: ["pidfd_open", "pidfd_send_signal", "waitid", "signalfd4", "close_range", "socketpair"], setting: FILTER },
  { calls: ["statx", "faccessat2", "renameat2", "flock", "capset", "setresuid", "setresgid"], setting: FILTER },
  { calls: ["seccomp", "keyctl", "memfd_create", "pidfd_getfd", "mknodat"], setting: FILTER, isOptional: true },
  { calls: ["sethostname"], setting: "ProtectHostname=", isPrivileged: true, isOptional: true },
  { calls: ["bpf", "setgroups"], setting: FILTER, isPrivileged: true, isOptional: true },
];

const CALLS = NEEDS.flatMap(({ calls }) => calls);

/** Stands for the errno of a call that kills the process. */
const KILLED = -1;
const PROBE_TIMEOUT_MS = 10_000;

export interface BlockedCall {
  name: SyscallName;
  errno: number;
  need: Need;
}

/** With every argument -1, each of these calls has no effect, and fails with some other errno than a filter would give. */
function errnoOf(name: SyscallName): number {
  return Math.max(0, -syscall(name, -1, -1, -1, -1, -1, -1));
}

/** All that the probing process does. It prints a line for each call, from the one at index `first` on. */
export function runProbe(first: string): void {
  const PR_SET_DUMPABLE = 4;
  syscall("prctl", PR_SET_DUMPABLE, 0);
  for (const name of CALLS.slice(Number(first))) stdout.write(`${errnoOf(name)}\n`);
}

/** A filter may kill, so another process makes the calls, and a new one goes on after each that was fatal. */
function probe(): number[] {
  const errnos: number[] = [];
  try {
    while (errnos.length < CALLS.length) {
      const { exit, output } = runProgram(ownProgram("probe", String(errnos.length)), { timeoutMs: PROBE_TIMEOUT_MS });
      errnos.push(...(output.match(/^\d+$/gm) ?? []).map(Number));
      if (exit.signal !== Signal.SYS) break;
      errnos.push(KILLED);
    }
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    // A call that it takes to run a process has failed. So the filter is of the kind that does not kill.
    return CALLS.map(errnoOf);
  }
  return errnos;
}

function isFiltered(): boolean {
  const PR_GET_SECCOMP = 21;
  return syscall("prctl", PR_GET_SECCOMP) > 0;
}

export function blockedCalls(): BlockedCall[] {
  const hasFilter = isFiltered();
  const errnos = hasFilter ? probe() : CALLS.map(errnoOf);
  const isRoot = holds("CAP_SYS_ADMIN") && holds("CAP_SETGID") && !inUserNamespace();
  return NEEDS.flatMap((need) =>
    need.calls.flatMap((name) => {
      const errno = errnos[CALLS.indexOf(name)] ?? 0;
      const isDenied = hasFilter && (errno === Errno.EPERM || errno === Errno.EACCES) && (isRoot || !need.isPrivileged);
      return isDenied || errno === Errno.ENOSYS || errno === KILLED ? [{ name, errno, need }] : [];
    }),
  );
}

export function describeBlocked(blocked: readonly BlockedCall[]): { what: string; why: string } {
  const names = blocked.map(({ name }) => name).join(", ");
  const what = blocked.length > 1 ? `the system calls ${names} are blocked` : `the system call ${names} is blocked`;
  if (!isFiltered()) return { what, why: oldKernel() ?? "the kernel is built without it" };
  const settings = [...new Set(blocked.map(({ need }) => need.setting))].join(", ");
  return {
    what,
    why: `bunc runs under a seccomp filter, likely from ${settings} in a systemd unit, or an outer container`,
  };
}

/** The errors that a blocked call can lie behind. */
const CODES = [
  "setup-failed",
  "exec-failed",
  "cgroup-failed",
  "seccomp-failed",
  "checkpoint-failed",
  "unsupported",
  "system",
];

/** Adds the blocked calls to the error that has ended a command, if they may have caused it. */
export function withBlockedCalls(error: unknown): unknown {
  if (!(error instanceof BuncError || error instanceof SystemError)) return error;
  const code = error instanceof BuncError ? error.code : "system";
  const shows = (errno: number): boolean => error.message.includes(errno === KILLED ? "SIGSYS" : describeErrno(errno));
  if (!CODES.includes(code) || !(isFiltered() || shows(Errno.ENOSYS))) return error;
  const tooOld = shows(Errno.ENOSYS) && oldKernel();
  if (tooOld) return new BuncError(code, `${tooOld} (${error.message})`);
  const blocked = blockedCalls().filter(({ errno, need }) => !need.isOptional || shows(errno));
  if (blocked.length === 0) return error;
  const { what, why } = describeBlocked(blocked);
  return new BuncError(code, `${error.message} (${what}: ${why})`);
}
