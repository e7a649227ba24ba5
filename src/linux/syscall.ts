import { Errno, type ErrnoName } from "./errno.ts";
import { dlopen, read, textAt } from "./ffi.ts";

/** Each call's number on x86-64 and on AArch64. */
export const NUMBERS = {
  accept4: [288, 242],
  bind: [49, 200],
  bpf: [321, 280],
  capget: [125, 90],
  capset: [126, 91],
  chroot: [161, 51],
  close: [3, 57],
  close_range: [436, 436],
  connect: [42, 203],
  dup3: [292, 24],
  eventfd2: [290, 19],
  exit_group: [231, 94],
  faccessat: [269, 48],
  faccessat2: [439, 439],
  fchdir: [81, 50],
  fchmodat: [268, 53],
  fchownat: [260, 54],
  fcntl: [72, 25],
  flock: [73, 32],
  fsconfig: [431, 431],
  fsmount: [432, 432],
  fsopen: [430, 430],
  fstatfs: [138, 44],
  getdents64: [217, 61],
  getegid: [108, 177],
  geteuid: [107, 175],
  getpid: [39, 172],
  getppid: [110, 173],
  getrandom: [318, 278],
  gettid: [186, 178],
  getxattr: [191, 8],
  ioctl: [16, 29],
  keyctl: [250, 219],
  listen: [50, 201],
  lseek: [8, 62],
  memfd_create: [319, 279],
  mkdirat: [258, 34],
  mknodat: [259, 33],
  mount: [165, 40],
  mount_setattr: [442, 442],
  move_mount: [429, 429],
  open_tree: [428, 428],
  openat: [257, 56],
  openat2: [437, 437],
  pidfd_getfd: [438, 438],
  pidfd_open: [434, 434],
  pidfd_send_signal: [424, 424],
  pipe2: [293, 59],
  pivot_root: [155, 41],
  ppoll: [271, 73],
  prctl: [157, 167],
  pread64: [17, 67],
  prlimit64: [302, 261],
  ptrace: [101, 117],
  read: [0, 63],
  readlinkat: [267, 78],
  recvmsg: [47, 212],
  renameat2: [316, 276],
  rt_sigaction: [13, 134],
  rt_sigpending: [127, 136],
  rt_sigprocmask: [14, 135],
  seccomp: [317, 277],
  sendmsg: [46, 211],
  setgroups: [116, 159],
  sethostname: [170, 161],
  setitimer: [38, 103],
  setns: [308, 268],
  setresgid: [119, 149],
  setresuid: [117, 147],
  setsockopt: [54, 208],
  setxattr: [188, 5],
  signalfd4: [289, 74],
  socket: [41, 198],
  socketpair: [53, 199],
  statfs: [137, 43],
  statx: [332, 291],
  timer_create: [222, 107],
  timer_settime: [223, 110],
  umount2: [166, 39],
  uname: [63, 160],
  unlinkat: [263, 35],
  unshare: [272, 97],
  wait4: [61, 260],
  waitid: [247, 95],
  write: [1, 64],
} as const;

export const IS_ARM64: boolean = process.arch === "arm64";

export type SyscallName = keyof typeof NUMBERS;

/** A typed array is passed by address. */
export type Argument = number | NodeJS.TypedArray | null;

// `ptr` parameters take numbers as well as typed arrays, and keep the arrays alive during the call.
const libc = dlopen("libc.so.6", {
  syscall: { args: ["i32", "ptr", "ptr", "ptr", "ptr", "ptr", "ptr"], returns: "i64_fast" as "i64" },
  __errno_location: { args: [], returns: "ptr" },
}).symbols;

const errnoAddress = libc.__errno_location()!;

/** Makes a system call, again if it is interrupted. Returns its result, or the negated errno. */
export function syscall(
  name: SyscallName,
  a: Argument = 0,
  b: Argument = 0,
  c: Argument = 0,
  d: Argument = 0,
  e: Argument = 0,
  f: Argument = 0,
): number {
  const call = libc.syscall as unknown as (number: number, ...args: Argument[]) => number | bigint;
  for (;;) {
    const result = Number(call(NUMBERS[name][IS_ARM64 ? 1 : 0], a, b, c, d, e, f));
    if (result !== -1) return result;
    const errno = read.i32(errnoAddress);
    // An interrupted `close` has freed the number, and another thread may have it by now.
    if (errno !== Errno.EINTR || name === "close") return -errno;
  }
}

/** Makes a call that takes three arguments. Unlike `syscall`, it reports EINTR. */
export function syscallOnce(name: SyscallName, a: Argument, b: Argument, c: Argument): number {
  const call = libc.syscall as unknown as (number: number, ...args: Argument[]) => number | bigint;
  const result = Number(call(NUMBERS[name][IS_ARM64 ? 1 : 0], a, b, c, 0, 0, 0));
  return result === -1 ? -read.i32(errnoAddress) : result;
}

/** The C library's text for a number, in the lower case that engines match. */
export function libcText(name: "strerror" | "strsignal", number: number): string {
  const lookUp = { args: ["i32"], returns: "ptr" } as const;
  const { symbols } = dlopen("libc.so.6", { strerror: lookUp, strsignal: lookUp });
  const text = textAt((name === "strerror" ? symbols.strerror(number) : symbols.strsignal(number))!);
  return text.charAt(0).toLowerCase() + text.slice(1);
}

export function describeErrno(errno: number): string {
  return libcText("strerror", errno);
}

export class SystemError extends Error {
  readonly errno: number;

  constructor(errno: number, action: string, subject?: string) {
    super(`${action}${subject ? ` ${subject}` : ""}: ${describeErrno(errno)}`);
    this.errno = errno;
  }
}

/** Passes on a call's result, or throws an error that reads `action subject: cause`. */
export function check(result: number, action: string, subject?: string): number {
  if (result < 0) throw new SystemError(-result, action, subject);
  return result;
}

export function hasErrno(error: unknown, ...names: ErrnoName[]): boolean {
  return error instanceof SystemError && names.some((name) => Errno[name] === error.errno);
}

/** Returns `undefined` if `action` fails with one of the given errnos. */
export function tolerating<T>(names: ErrnoName[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (hasErrno(error, ...names)) return undefined;
    throw error;
  }
}
