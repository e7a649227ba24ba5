import { BuncError } from "../errors.ts";
import { exitOfReaped, exitOfZombie } from "../linux/exit-status.ts";
import { retryUntil } from "../linux/poll.ts";
import { exitStatus, ProcessHandle, processStatus } from "../linux/process.ts";
import { openOrMakeExitFile, readStatus, writeStatus } from "../state/exit-file.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** A zombie that this user may not inspect can tell its status only once it is reaped. */
const REAP_TIMEOUT_MS = 1000;

function statusUnknown(id: ContainerId): BuncError {
  const cause = "its parent has collected it, or this user may not see it";
  const cure = 'on Linux 6.15 or later, wait before it stops; or start it by "run --keep" in the foreground';
  return new BuncError(
    "status-unknown",
    `container ${id} has stopped, but its exit status is unknown: ${cause} (${cure})`,
  );
}

/** Blocks until the container's first process has exited, and returns its status as a shell would. */
export function wait({ store }: Runtime, id: ContainerId): number {
  using container = store.load(id);
  retryUntil(Infinity, () => container.status() !== "creating");
  const identity = container.isFromThisBoot ? container.record.init : undefined;
  // Unlike `findInit`, this takes a zombie too.
  using handle = identity && ProcessHandle.open(identity.pid);
  const init = handle && processStatus(handle.pid)?.startTime === identity!.startTime ? handle : undefined;
  using file = openOrMakeExitFile(container);
  init?.awaitExit(Infinity);

  let status: number | undefined;
  const learn = (): boolean => {
    const exit = init && (exitOfZombie(identity!) ?? exitOfReaped(init));
    status = exit ? exitStatus(exit) : file && readStatus(file);
    return status !== undefined;
  };
  retryUntil(init ? REAP_TIMEOUT_MS : 0, learn);
  if (status === undefined) throw statusUnknown(id);
  if (file) writeStatus(file, status);
  return status;
}
