import { BuncError } from "../errors.ts";
import { KILL_TIMEOUT_MS, killProcesses } from "../launch/teardown.ts";
import { Deadline, retryUntil } from "../linux/poll.ts";
import { Signal } from "../linux/signals.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** It takes no lock: during the grace period other commands must still work. */
export function stop({ store }: Runtime, id: ContainerId, timeoutSeconds: number): void {
  using container = store.load(id);
  container.requireStatus("stop", "running");
  const { cgroup, record } = container;
  using init = container.findInit();
  const deadline = new Deadline(timeoutSeconds * 1000);
  // The ID, and with it the cgroup's path, may have passed to a new container meanwhile.
  const isEmpty = (): boolean => !container.directory.hasRecord || cgroup.pids().length === 0;

  // A first process is trusted to end its own pid namespace in good order. Without one, each process is told.
  if (record.ownsPidNamespace || !cgroup.record.owned) init?.signal(Signal.TERM);
  else cgroup.signalAll(Signal.TERM);
  if ((init?.awaitExit(deadline.remainingMs) ?? true) && retryUntil(deadline.remainingMs, isEmpty)) return;

  killProcesses(container);
  if (retryUntil(KILL_TIMEOUT_MS, isEmpty)) return;
  throw new BuncError("timeout", `processes are still running ${KILL_TIMEOUT_MS / 1000} s after SIGKILL`);
}
