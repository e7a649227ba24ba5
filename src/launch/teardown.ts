/** Undoing a launch: killing a container's processes, and removing all that was made for it. */
import { BuncError } from "../errors.ts";
import defer * as hookRunner from "../hooks/hooks.ts";
import { Deadline } from "../linux/poll.ts";
import { Signal } from "../linux/signals.ts";
import defer * as resctrl from "../resctrl/groups.ts";
import type { Container } from "../state/container.ts";
import type { Runtime } from "../state/runtime.ts";
import { killOrphanedHook } from "./host-hooks.ts";
import { unmountHostRoot } from "./host-root.ts";

export const KILL_TIMEOUT_MS = 10_000;

/** Kills the container's processes, frozen or not, and waits for the first of them to exit. */
export function killProcesses(container: Container): void {
  using init = container.findInit();
  init?.signal(Signal.KILL);
  // The kernel ends a pid namespace with its first process, but a frozen process cannot die on cgroup v1.
  const { ownsPidNamespace, creator } = container.record;
  if (!ownsPidNamespace || creator || (init && container.cgroup.isFrozen())) container.cgroup.signalAll(Signal.KILL);
  if (!init) return;
  for (const deadline = new Deadline(KILL_TIMEOUT_MS); deadline.remainingMs > 0;) {
    if (init.awaitExit(KILL_TIMEOUT_MS / 100)) return;
    // A cgroup below the container's may be frozen, or a `pause` may have frozen it meanwhile.
    container.cgroup.signalAll(Signal.KILL);
  }
  throw new BuncError(
    "timeout",
    `container init still running ${KILL_TIMEOUT_MS / 1000} s after SIGKILL (pid ${init.pid})`,
  );
}

/** Removes a locked container. The record goes last, so that a `delete` that is killed can be repeated. */
export function destroy({ log }: Runtime, container: Container): void {
  killProcesses(container);
  killOrphanedHook(container);
  container.cgroup.destroy();
  if (container.record.resctrl && container.isFromThisBoot) resctrl.removeGroups(container.record.resctrl);
  unmountHostRoot(container);
  container.directory.remove();
  const { hooks } = container.record;
  if (hooks.poststop?.length) hookRunner.runPoststopHooks(hooks, container.ociState("stopped"), log);
}

/** For a container that was unlocked for a while, during which another command may have deleted it. */
export function destroyIfPresent(runtime: Runtime, container: Container): void {
  container.directory.lock();
  if (container.directory.hasRecord) destroy(runtime, container);
}

/** For cleaning up after an error, which another error must not hide. */
export function destroyQuietly(runtime: Runtime, container: Container): void {
  try {
    destroyIfPresent(runtime, container);
  } catch (error) {
    runtime.log.warn(`cleaning up: ${(error as Error).message}; "delete --force" will try again`);
  }
}
