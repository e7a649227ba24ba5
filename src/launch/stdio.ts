/** The descriptors and the terminal that a new process gets from its caller. */
import { hostId } from "../config/id-mappings.ts";
import type { Process } from "../config/process.ts";
import type { IdMapping } from "../config/schema.ts";
import { applying, BuncError } from "../errors.ts";
import { isPassedOn } from "../linux/caller.ts";
import { type Fd, stderr, stdin, stdout } from "../linux/fd.ts";
import { changeMode, changeOwner, type FileStatus, FileType, O, open, pathOf, stat } from "../linux/files.ts";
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

/** There may be gaps, as with `podman run --preserve-fd 9`. But a count that goes past the last descriptor is a mistake. */
export function checkPreservedFds(count: number): void {
  if (count > 0 && !isPassedOn(2 + count)) throw usage(`--preserve-fds: descriptor ${2 + count} is not open`);
}

/** `--ready-fd`. A caller that has gone needs no telling. */
export function reportReady(fd: number | undefined): void {
  if (fd !== undefined) syscall("write", fd, Uint8Array.of(10), 1);
}

const STDIO: readonly Fd[] = [stdin, stdout, stderr];

/** What copies between the caller's stdio and a process's, for a command that stays in the foreground. */
export interface StdioRelay {
  relayTerminal(master: Fd, process: Process): void;
  /** Returns the process's end of a new pipe for each of `streams`. */
  relayStreams(streams: readonly Fd[]): Fd[];
}

/** Returns false where an ordinary user may not. The descriptor works regardless, but cannot be opened again. */
function givePipe(pipe: Fd, status: FileStatus, owner: number): boolean {
  if (status.uid === owner) return true;
  return tolerating(["EPERM", "EINVAL", "EROFS"], () => (changeOwner("", owner, -1, pipe), true)) ?? false;
}

/** Whether opening /dev/stdout, or its like for `stream`, works for the host user `owner` and does no harm. */
function canReopen(stream: Fd, { type, device, uid, permissions }: FileStatus, owner: number): boolean {
  // A second opening of a file for output would truncate it, or write over what the first has written.
  if (type === FileType.REGULAR) return stream === stdin && (permissions & (uid === owner ? 0o400 : 0o004)) !== 0;
  // The null device and ptys are those that a container's device rules always allow.
  return type === FileType.CHARACTER && (device === "1:3" || (device.startsWith("136:") && uid === owner));
}

/**
 * Lets the process open /dev/stdout and its like again. A pipe is given to its user. Anything else is the host's and keeps
 * its owner, so in the foreground a pipe takes its place if need be. Returns the process's stdio if any has been replaced.
 */
export function prepareStdio(
  { user, terminal }: Process,
  mappings: readonly IdMapping[],
  relay: StdioRelay | undefined,
): Fd[] | undefined {
  const owner = hostId(mappings, user.uid);
  if (terminal || owner === undefined) return undefined;
  const unfit = STDIO.filter((stream) => {
    const status = stat("", stream);
    return !(status.type === FileType.FIFO ? givePipe(stream, status, owner) : canReopen(stream, status, owner));
  });
  if (!relay || unfit.length === 0) return undefined;
  const pipes = relay.relayStreams(unfit);
  // A pipe has no name, so its mode lets in only those who can reach the descriptor.
  for (const pipe of pipes)
    if (!givePipe(pipe, stat("", pipe), owner)) changeMode(`/proc/self/fd/${pipe.number}`, 0o666);
  return STDIO.map((stream) => pipes[unfit.indexOf(stream)] ?? stream);
}

/** A process's stdio as procfs names it, but with CRIU's name for a file that a container has no path to. */
export function stdioNames(streams: readonly Fd[] = STDIO): string[] {
  return streams.map((fd) => {
    const name = pathOf(fd);
    if (!name.startsWith("/") || name === "/dev/null" || isTerminal(fd)) return name;
    const { mountId, inode } = stat("", fd);
    return `file[${mountId.toString(16)}:${inode.toString(16)}]`;
  });
}

/** Gives the master of a new terminal to the `relay`, or, if the command detaches, to the caller. */
export function handOverTerminal(
  { consoleSocket }: StdioOptions,
  relay: StdioRelay | undefined,
  process: Process,
  { name, master }: { name: string; master: Fd },
): void {
  if (relay) return relay.relayTerminal(master, process);
  applying("--console-socket", () => deliver(consoleSocket!, name, master, [master, Poll.HUP]));
}
