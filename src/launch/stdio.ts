/** The descriptors and the terminal that a new process gets from its caller. */
import { hostId } from "../config/id-mappings.ts";
import type { Process } from "../config/process.ts";
import type { IdMapping } from "../config/schema.ts";
import { applying, BuncError } from "../errors.ts";
import { type Fd, stderr, stdin, stdout } from "../linux/fd.ts";
import {
  changeOwner,
  FileType,
  listDirectory,
  O,
  open,
  openDirectory,
  pathOf,
  readLink,
  stat,
} from "../linux/files.ts";
import { Poll } from "../linux/poll.ts";
import { deliver } from "../linux/socket.ts";
import { syscall, tolerating } from "../linux/syscall.ts";
import { isTerminal } from "../linux/terminal.ts";

export interface StdioOptions {
  /** The command returns while the process lives on. */
  detach: boolean;
  consoleSocket?: string;
  /** An existing pty slave. */
  console?: string;
  preserveFds: number;
}

function usage(message: string): BuncError {
  return new BuncError("usage", message);
}

export function checkTerminalOptions(terminal: boolean, { detach, consoleSocket, console }: StdioOptions): void {
  if (consoleSocket && console) throw usage("--console and --console-socket exclude each other");
  if (consoleSocket && !(terminal && detach)) {
    throw usage(
      "cannot use console socket if bunc will not detach or allocate tty: it needs process.terminal, and create or --detach",
    );
  }
  if (terminal && detach && !consoleSocket && !console) {
    throw usage(
      "process.terminal: cannot allocate tty if bunc will detach without setting console socket (--console-socket)",
    );
  }
  if (!console) return;
  if (!terminal) throw usage("--console needs process.terminal to be true");
  using existing = applying("--console", () => open(console, O.RDWR | O.NOCTTY | O.NONBLOCK), "usage");
  if (!isTerminal(existing)) throw usage(`--console: ${console} is not a terminal`);
}

/** How many descriptors socket activation has passed to this very process, and the variables that pass them on. */
export function socketActivation(): { count: number; env: string[] } {
  const { LISTEN_FDS = "", LISTEN_PID, LISTEN_FDNAMES } = process.env;
  if (!/^[1-9]\d*$/.test(LISTEN_FDS) || Number(LISTEN_PID) !== syscall("getpid")) return { count: 0, env: [] };
  const names = LISTEN_FDNAMES ? [`LISTEN_FDNAMES=${LISTEN_FDNAMES}`] : [];
  return { count: Number(LISTEN_FDS), env: [`LISTEN_FDS=${LISTEN_FDS}`, "LISTEN_PID=1", ...names] };
}

/**
 * Refuses a count that goes past what the caller passed, since the numbers beyond hold this process's own files.
 * The first of those is always Bun's epoll descriptor, which took the lowest free number at start-up.
 */
export function checkPreservedFds(count: number): void {
  if (count === 0) return;
  using directory = openDirectory("/proc/self/fd");
  const epolls = listDirectory(directory)
    .map(({ name }) => Number(name))
    .filter((number) => readLink(`/proc/self/fd/${number}`) === "anon_inode:[eventpoll]");
  if (epolls.some((number) => number >= 3 + count)) return;
  throw usage(`--preserve-fds: descriptor ${Math.max(3, ...epolls)} is not open`);
}

/** Lets the process open /dev/stdout and its like again. Files, terminals and devices of the host keep their owners. */
export function giveStdioPipes({ user, terminal }: Process, mappings: readonly IdMapping[]): void {
  const owner = hostId(mappings, user.uid);
  if (terminal || owner === undefined) return;
  for (const fd of [stdin, stdout, stderr]) {
    const { type, uid } = stat("", fd);
    // Where an ordinary user may not, the descriptor works regardless.
    if (type === FileType.FIFO && uid !== owner)
      tolerating(["EPERM", "EINVAL", "EROFS"], () => changeOwner("", owner, -1, fd));
  }
}

/** This process's stdio as procfs names it, but with CRIU's name for a file that a container has no path to. */
export function stdioNames(): string[] {
  return [stdin, stdout, stderr].map((fd) => {
    const name = pathOf(fd);
    if (!name.startsWith("/") || name === "/dev/null" || isTerminal(fd)) return name;
    const { mountId, inode } = stat("", fd);
    return `file[${mountId.toString(16)}:${inode.toString(16)}]`;
  });
}

/** What copies between a terminal and the caller's stdio, for a command that stays in the foreground. */
export interface TerminalRelay {
  relayTerminal(master: Fd, process: Process): void;
}

/** Gives the master of a new terminal to the `relay`, or, if the command detaches, to the caller. */
export function handOverTerminal(
  { consoleSocket }: StdioOptions,
  relay: TerminalRelay | undefined,
  process: Process,
  { name, master }: { name: string; master: Fd },
): void {
  if (relay) return relay.relayTerminal(master, process);
  applying("--console-socket", () => deliver(consoleSocket!, name, master, [master, Poll.HUP]));
}
