/** Facts about this process, as its caller set it up. */
import { capabilityBit } from "./capabilities.ts";
import { readBytes, readText, readTextIfPresent } from "./files.ts";
import { RLIMITS } from "./process-attributes.ts";
import { check, syscall } from "./syscall.ts";
import { decodeRawText } from "./text.ts";

export function effectiveUid(): number {
  return syscall("geteuid");
}

export function effectiveGid(): number {
  return syscall("getegid");
}

/** Whether this process is in a user namespace other than the machine's first. */
export function inUserNamespace(): boolean {
  const map = readTextIfPresent("/proc/self/uid_map");
  return map !== undefined && !/^\s*0\s+0\s+4294967295\s*$/.test(map);
}

/** Whether this process is anyone but the machine's root. */
export function isUnprivileged(): boolean {
  return effectiveUid() !== 0 || inUserNamespace();
}

export function heldCapabilities(): bigint {
  const LINUX_CAPABILITY_VERSION_3 = 0x20080522;
  const sets = new Uint32Array(6);
  check(syscall("capget", new Uint32Array([LINUX_CAPABILITY_VERSION_3, 0]), sets), "capget");
  return (BigInt(sets[4]!) << 32n) | BigInt(sets[1]!);
}

export function holds(capability: string): boolean {
  return (heldCapabilities() & capabilityBit(capability)) !== 0n;
}

/** Every capability that this kernel has, which is what a process gets in a user namespace that it enters. */
export function allCapabilities(): bigint {
  return (2n << BigInt(readText("/proc/sys/kernel/cap_last_cap").trim())) - 1n;
}

/** The arguments as they were given, where `process.argv` has replaced bytes that are not UTF-8. */
export function commandLineArguments(): string[] {
  const args = process.argv.slice(2);
  if (!args.some((arg) => arg.includes("\ufffd"))) return args;
  const bytes = readBytes("/proc/self/cmdline");
  const raw: string[] = [];
  for (let start = 0, end; (end = bytes.indexOf(0, start)) >= 0; start = end + 1) {
    raw.push(decodeRawText(bytes.subarray(start, end)));
  }
  return raw.slice(-args.length);
}

/** Whether the caller is a service manager that waits to be told of readiness, as in sd_notify(3). */
export function hasNotifySocket(): boolean {
  return Boolean(process.env.NOTIFY_SOCKET);
}

/** Different after every reboot. */
export function bootId(): string {
  return readText("/proc/sys/kernel/random/boot_id").trim();
}

/**
 * Bun raises its soft limit on open files to the hard limit before any of our code runs, and children would inherit
 * that. The original is lost, so take the limit of the parent, which is where it came from.
 */
export function restoreFileLimit(): void {
  const KERNEL_DEFAULT = 1024n;
  const own = new BigUint64Array(2);
  const parent = new BigUint64Array(2);
  check(syscall("prlimit64", 0, RLIMITS.RLIMIT_NOFILE, null, own), "read RLIMIT_NOFILE");
  const parentPid = syscall("getppid");
  const isKnown = parentPid !== 0 && syscall("prlimit64", parentPid, RLIMITS.RLIMIT_NOFILE, null, parent) === 0;
  const soft = isKnown ? parent[0]! : KERNEL_DEFAULT;
  if (soft >= own[0]!) return;
  own[0] = soft;
  check(syscall("prlimit64", 0, RLIMITS.RLIMIT_NOFILE, own, null), "set RLIMIT_NOFILE");
}

/** Ends this process at once: everything is written synchronously, so there is nothing to flush. */
export function exit(status: number): never {
  syscall("exit_group", status);
  throw new Error("exit_group returned");
}
