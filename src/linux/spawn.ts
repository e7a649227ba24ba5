import type { Fd } from "./fd.ts";
import { dlopen, ptr } from "./ffi.ts";
import { exists, memoryFile, pipe, readBytes } from "./files.ts";
import { Deadline, Poll, poll } from "./poll.ts";
import { HAS_PRELUDE } from "./prelude.ts";
import { type Exit, ProcessHandle } from "./process.ts";
import { underCallersLimits } from "./rlimit.ts";
import { keepChildStatuses, Signal } from "./signals.ts";
import { check, syscall } from "./syscall.ts";
import { concatBytes, cString, decodeText } from "./text.ts";

const libc = dlopen("libc.so.6", {
  posix_spawn: { args: ["ptr", "ptr", "ptr", "ptr", "ptr", "ptr"], returns: "i32" },
  posix_spawn_file_actions_init: { args: ["ptr"], returns: "i32" },
  posix_spawn_file_actions_adddup2: { args: ["ptr", "i32", "i32"], returns: "i32" },
  posix_spawn_file_actions_addchdir_np: { args: ["ptr", "ptr"], returns: "i32" },
  posix_spawn_file_actions_destroy: { args: ["ptr"], returns: "i32" },
  posix_spawnattr_setflags: { args: ["ptr", "i16"], returns: "i32" },
  posix_spawnattr_setsigdefault: { args: ["ptr", "ptr"], returns: "i32" },
}).symbols;

export interface Program {
  path: string;
  args: readonly string[];
  /** `NAME=value` entries. If absent, this process's own. */
  env?: readonly string[];
  cwd?: string;
  newSession?: boolean;
}

/** A descriptor, and the number that it is to have in the child. They are put in place in order. */
export type Inheritance = readonly [fd: Fd, number: number];

/** A null-terminated array of pointers, followed in the same block by the NUL-terminated strings in `packed`. */
function pointerTable(packed: Uint8Array): Uint8Array {
  const starts = packed.length === 0 ? [] : [0];
  for (let end = packed.indexOf(0); end >= 0 && end + 1 < packed.length; end = packed.indexOf(0, end + 1)) {
    starts.push(end + 1);
  }
  const tableBytes = 8 * (starts.length + 1);
  const block = new Uint8Array(new ArrayBuffer(tableBytes + packed.length + 1));
  block.set(packed, tableBytes);
  const strings = ptr(block) + tableBytes;
  new BigUint64Array(block.buffer, 0, starts.length).set(starts.map((start) => BigInt(strings + start)));
  return block;
}

/** Starts a program with default signal handling, this process's stdio and the given descriptors. */
export function spawn(program: Program, inherited: readonly Inheritance[]): ProcessHandle {
  keepChildStatuses();
  // At start-up Bun marks every descriptor above 3 close-on-exec. The caller may have leaked 3 too.
  const [F_SETFD, FD_CLOEXEC] = [2, 1];
  syscall("fcntl", 3, F_SETFD, FD_CLOEXEC);

  // All zeros is an initialised `posix_spawnattr_t`, with an empty signal mask.
  const [SETSIGDEF, SETSIGMASK, SETSID] = [4, 8, 0x80];
  const attributes = new BigUint64Array(48);
  libc.posix_spawnattr_setflags(attributes, SETSIGDEF | SETSIGMASK | (program.newSession ? SETSID : 0));
  libc.posix_spawnattr_setsigdefault(attributes, new BigInt64Array(16).fill(-1n));

  const args = pointerTable(concatBytes(program.args.map(cString)));
  const env = pointerTable(program.env ? concatBytes(program.env.map(cString)) : readBytes("/proc/self/environ"));
  const actions = new BigUint64Array(16);
  libc.posix_spawn_file_actions_init(actions);
  try {
    for (const [fd, number] of inherited) {
      check(-libc.posix_spawn_file_actions_adddup2(actions, fd.number, number), "pass", fd.name);
    }
    if (program.cwd) check(-libc.posix_spawn_file_actions_addchdir_np(actions, cString(program.cwd)), "chdir");
    const pid = new Int32Array(1);
    const start = (): number => -libc.posix_spawn(pid, cString(program.path), actions, attributes, args, env);
    check(underCallersLimits(start), "exec", program.path);
    return ProcessHandle.ofChild(pid[0]!);
  } finally {
    libc.posix_spawn_file_actions_destroy(actions);
  }
}

/** This executable again, in one of the roles that `src/cli/roles.ts` lists. */
export function ownProgram(role: string, ...args: string[]): Program {
  const script = HAS_PRELUDE ? [] : [Bun.main];
  return { path: "/proc/self/exe", args: [`bunc-${role}`, ...script, `(${role})`, ...args], cwd: "/" };
}

/** Looks for a program on the host. Engines often call with no PATH, so the usual places are tried as well. */
export function findProgram(name: string): string | undefined {
  return `${process.env.PATH ?? ""}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin`
    .split(":")
    .filter((directory) => directory.startsWith("/"))
    .map((directory) => `${directory}/${name}`)
    .find((path) => exists(path));
}

export interface RunOptions {
  input?: string;
  timeoutMs?: number;
  /** The program is killed if this descriptor becomes readable. */
  cancel?: Fd;
  /** Gets the pid as soon as the program runs. */
  started?: (pid: number) => void;
  /** How much of the end of the output to keep. */
  keepBytes?: number;
}

export interface Outcome {
  exit: Exit;
  /** Why it was killed from here, if it was. */
  interrupted?: "timeout" | "cancel";
  /** Stdout and stderr, merged. */
  output: string;
}

/** Runs a program to its end. A daemon that it leaves holding the output is not waited for. */
export function runProgram(program: Program, options: RunOptions = {}): Outcome {
  const { input = "", timeoutMs = Infinity, cancel, keepBytes = Infinity } = options;
  using source = memoryFile("stdin");
  source.write(input);
  source.rewind();
  const ends = pipe();
  using reader = ends.reader;
  using writer = ends.writer;
  using child = spawn(program, [
    [source, 0],
    [writer, 1],
    [writer, 2],
  ]);
  options.started?.(child.pid);

  const deadline = new Deadline(timeoutMs);
  const buffer = new Uint8Array(65536);
  let output: Uint8Array = new Uint8Array(0);
  let interrupted: Outcome["interrupted"];
  while (!interrupted) {
    const [exited, readable, cancelled] = poll(
      [child.fd, reader, cancel].map((fd) => [fd, Poll.IN]),
      deadline.remainingMs,
    );
    // One read empties the pipe, so nothing that the program wrote before it exited is lost.
    if (readable) output = concatBytes([output, buffer.subarray(0, reader.read(buffer))]).slice(-keepBytes);
    if (exited) break;
    if (cancelled) interrupted = "cancel";
    else if (deadline.remainingMs === 0) interrupted = "timeout";
  }
  if (interrupted) child.signal(Signal.KILL);
  return { exit: child.reap(), interrupted, output: decodeText(output) };
}
