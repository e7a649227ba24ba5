/** The file through which a foreground `run` or `create --wait` tells `wait` how the container's first process ended. */
import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { createFile, O, open } from "../linux/files.ts";
import { exitStatus, type ProcessHandle } from "../linux/process.ts";
import { tolerating } from "../linux/syscall.ts";
import { decodeText } from "../linux/text.ts";
import { type Container, EXIT_FILE } from "./container.ts";

/** Held open, the file outlasts the container's deletion. All who write to it write the same bytes at its start. */
function openExitFile({ directory }: Container, flags: number): Fd | undefined {
  return tolerating(["ENOENT", "ENOSPC", "EROFS"], () => open(EXIT_FILE, O.RDWR | flags, 0o600, directory.fd));
}

/** A file that appeared without the lock could keep a `delete` from removing the directory. */
function makeExitFile(container: Container): Fd | undefined {
  try {
    container.directory.lock();
  } catch (error) {
    if (error instanceof BuncError && error.code === "timeout") return undefined;
    throw error;
  }
  const file = openExitFile(container, O.CREAT);
  container.directory.unlock();
  return file;
}

/** For a parent that will record the exit even if no `wait` has begun by then. The container must be locked. */
export function expectExit({ directory }: Container): void {
  createFile(EXIT_FILE, "", 0o600, directory.fd);
}

export function openOrMakeExitFile(container: Container): Fd | undefined {
  return openExitFile(container, 0) ?? makeExitFile(container);
}

export function readStatus(file: Fd): number | undefined {
  file.rewind();
  const text = decodeText(file.readAll(100));
  return /^\d+\n$/.test(text) ? Number(text) : undefined;
}

export function writeStatus(file: Fd, status: number): void {
  file.rewind();
  tolerating(["ENOSPC"], () => file.write(`${status}\n`));
}

/** The parent calls this before it reaps, so that there is no moment at which neither it nor the kernel tells. */
export function recordExit(container: Container, child: ProcessHandle): void {
  using file = openExitFile(container, 0);
  if (file) writeStatus(file, exitStatus(child.peek()));
}
