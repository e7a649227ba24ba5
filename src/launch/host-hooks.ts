/** A hook on the host is in no cgroup of the container's, so one whose command is killed is found by a note. */
import type { Hooks } from "../config/schema.ts";
import defer * as hookRunner from "../hooks/hooks.ts";
import type { Fd } from "../linux/fd.ts";
import { exists, readTextIfPresent, replaceFile } from "../linux/files.ts";
import { identify, liveStatus, ProcessHandle, type ProcessIdentity } from "../linux/process.ts";
import { Signal } from "../linux/signals.ts";
import { tolerating } from "../linux/syscall.ts";
import type { Container, Status } from "../state/container.ts";

/** The pid and start time of the latest hook, and then of the command that ran it. */
const HOOK_FILE = "hook";
const EXIT_TIMEOUT_MS = 2000;

export function runHostHooks(
  container: Container,
  hooks: Hooks | undefined,
  kind: "prestart" | "createRuntime" | "poststart",
  status: Status,
  cancel?: Fd,
): void {
  if (!hooks?.[kind]?.length) return;
  const started = (pid: number): void => {
    const note = [identify(pid), identify("self")].flatMap(({ pid, startTime }) => [pid, startTime]).join(" ");
    // `start` needs no room in the state directory otherwise, and the container may just have been deleted.
    tolerating(["ENOSPC", "EROFS", "ENOENT"], () => replaceFile(HOOK_FILE, note, 0o600, container.directory.fd));
  };
  hookRunner.runHooks(hooks, kind, container.ociState(status), { cancel, started });
}

/** A hook whose command still waits for it is left to that command: it may be the caller of this `delete`. */
export function killOrphanedHook(container: Container): void {
  const { fd } = container.directory;
  if (!exists(HOOK_FILE, fd) || !container.isFromThisBoot) return;
  const numbers = (readTextIfPresent(HOOK_FILE, fd) ?? "").split(" ").map(Number);
  const identityAt = (index: number): ProcessIdentity => ({ pid: numbers[index]!, startTime: numbers[index + 1]! });
  if (numbers.length !== 4 || !numbers.every(Number.isInteger) || liveStatus(identityAt(2))) return;
  using hook = ProcessHandle.find(identityAt(0));
  if (hook?.signal(Signal.KILL)) hook.awaitExit(EXIT_TIMEOUT_MS);
}
