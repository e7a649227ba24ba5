/** Facts about this process, as its caller set it up. */
import { CAPABILITIES, capabilityBit } from "./capabilities.ts";
import { readBytes, readTextIfPresent } from "./files.ts";
import { HAS_PRELUDE, wasClosed } from "./prelude.ts";
import { check, syscall, tolerating } from "./syscall.ts";
import { decodeRawText } from "./text.ts";

export function effectiveUid(): number {
  return syscall("geteuid");
}

export function effectiveGid(): number {
  return syscall("getegid");
}

/** Whether this process, or another, is in a user namespace other than the machine's first. */
export function inUserNamespace(pid: number | "self" = "self"): boolean {
  const map = readTextIfPresent(`/proc/${pid}/uid_map`);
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
  const PR_CAPBSET_READ = 23;
  // Linux 5.9 brought the last that bunc has a name for. The kernel is asked, since /proc/sys may be hidden.
  let count = CAPABILITIES.length;
  while (count < 64 && syscall("prctl", PR_CAPBSET_READ, count) >= 0) count++;
  return (1n << BigInt(count)) - 1n;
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

/** Such as `6.12.0-1-amd64`. */
export function kernelRelease(): string {
  const FIELD_BYTES = 65;
  const names = new Uint8Array(6 * FIELD_BYTES);
  check(syscall("uname", names), "uname");
  return decodeRawText(names.subarray(2 * FIELD_BYTES, names.indexOf(0, 2 * FIELD_BYTES)));
}

/** Different after every reboot. It is empty where /proc shows only processes, as under systemd's `ProcSubset=pid`. */
export function bootId(): string {
  return tolerating(["EACCES"], () => readTextIfPresent("/proc/sys/kernel/random/boot_id"))?.trim() ?? "";
}

/** Whether the caller has passed on a descriptor with this number. From source, those of Bun cannot be told from them. */
export function isPassedOn(fd: number): boolean {
  const F_GETFD = 1;
  return !(HAS_PRELUDE && wasClosed(fd)) && syscall("fcntl", fd, F_GETFD) >= 0;
}

/** Ends this process at once: everything is written synchronously, so there is nothing to flush. */
export function exit(status: number): never {
  syscall("exit_group", status);
  throw new Error("exit_group returned");
}
