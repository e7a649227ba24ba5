/** From a validated profile to what the init passes to seccomp(2). */
import { usesListener } from "../config/seccomp-rules.ts";
import type { SeccompProfile } from "../config/seccomp.ts";
import { applying, type Log } from "../errors.ts";
import { Errno } from "../linux/errno.ts";
import { SECCOMP_FLAGS, SECCOMP_NEW_LISTENER } from "../linux/seccomp.ts";
import { syscall } from "../linux/syscall.ts";
import type { Filter } from "../plan/types.ts";
import { cachedProgram, storeProgram } from "./cache.ts";
import defer * as compiler from "./compile.ts";
import defer * as trial from "./trial.ts";

/** Sets aside cached programs when bunc runs from source, where a new compiler is not a new executable. */
const COMPILER_VERSION = 2;

const { SECCOMP_FILTER_FLAG_TSYNC: TSYNC, SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV: WAIT_KILLABLE } = SECCOMP_FLAGS;

export function filterFlags(profile: SeccompProfile): number {
  // As with runc, a profile that is silent does not pay for the speculative store bypass mitigation.
  const names = profile.flags ?? ["SECCOMP_FILTER_FLAG_SPEC_ALLOW"];
  // The init has one thread, so TSYNC holds without the flag, which the kernel refuses beside a listener.
  const flags = names.reduce((all, name) => all | SECCOMP_FLAGS[name], 0) & ~TSYNC;
  // Without a listener no call ever waits, and the kernel refuses a flag that says how to.
  return usesListener(profile) ? flags | SECCOMP_NEW_LISTENER : flags & ~WAIT_KILLABLE;
}

/** The kernel checks the flags before it finds that there is no program to install. */
export function kernelTakesFlag(flag: number): boolean {
  const SET_MODE_FILTER = 1;
  const flags = flag === WAIT_KILLABLE ? flag | SECCOMP_NEW_LISTENER : flag;
  return syscall("seccomp", SET_MODE_FILTER, flags, null) === -Errno.EFAULT;
}

/** Of the flags, only this one is newer than the oldest kernel that bunc runs on. It confines nothing. */
function supportedFlags(flags: number, log: Log): number {
  if (!(flags & WAIT_KILLABLE) || kernelTakesFlag(WAIT_KILLABLE)) return flags;
  log.warn("linux.seccomp.flags: ignoring SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV, which needs Linux 5.19 or later");
  return flags & ~WAIT_KILLABLE;
}

/** All that the program depends on, but for the files that compile it, which the cache watches. */
export function cacheKey(profile: SeccompProfile): string {
  const rules = profile.syscalls.map(({ names, action, errnoRet, args }) => [
    names,
    action,
    errnoRet,
    args.map(({ index, op, value, valueTwo }) => `${index} ${op} ${value} ${valueTwo}`),
  ]);
  const toolchain = [COMPILER_VERSION, process.arch, process.env["LD_LIBRARY_PATH"]];
  return JSON.stringify([toolchain, profile.defaultAction, profile.defaultErrnoRet, profile.architectures, rules]);
}

function programOf(profile: SeccompProfile, cacheDirectory: string, log: Log, refuseUnknown: boolean): string {
  // A program that was made by skipping unknown calls must not stand in for a refusal.
  const key = `${cacheKey(profile)}${refuseUnknown ? " with no unknown call" : ""}`;
  const cached = cachedProgram(cacheDirectory, key);
  log.debug(`seccomp program: ${cached === undefined ? "compiling" : "found in the cache"}`);
  if (cached !== undefined) return cached;

  const library = compiler.openLibseccomp();
  trial.requireCompilable(profile);
  const program = applying(
    "linux.seccomp",
    () => compiler.compileProgram(library, profile, log, refuseUnknown),
    "seccomp-failed",
  ).toBase64();
  const obstacle = storeProgram(cacheDirectory, key, { program, libraryPath: library.path });
  if (obstacle !== undefined) log.debug(`seccomp program: not cached: ${obstacle}`);
  return program;
}

/** `profile` must have no `seccompProblems`. `cacheDirectory` is made if need be, but not its parent. */
export function compileFilter(
  profile: SeccompProfile,
  cacheDirectory: string,
  log: Log,
  refuseUnknown: boolean,
): Filter {
  const flags = supportedFlags(filterFlags(profile), log);
  log.debug(`seccomp filter flags: ${flags}`);
  return { program: programOf(profile, cacheDirectory, log, refuseUnknown), flags };
}
