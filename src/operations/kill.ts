import { Signal } from "../linux/signals.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** It takes no lock, so that it works on a container that another command is stuck on. */
export function kill({ store }: Runtime, id: ContainerId, signal: number, all: boolean): void {
  using container = store.load(id);
  const status = container.status();
  if (status === "creating") throw container.wrongStatus("kill", status);
  const { cgroup, record } = container;

  // SIGKILL is to end the container: all of it where the first process would not take the rest along, and if frozen.
  const mustReachAll = signal === Signal.KILL && (status === "paused" || !record.ownsPidNamespace);
  if (cgroup.record.owned && (all || mustReachAll)) {
    if (status === "stopped" && !all && cgroup.pids().length === 0) throw container.wrongStatus("kill", status);
    return cgroup.signalAll(signal);
  }
  using init = container.findInit();
  if (!init?.signal(signal) && !all) throw container.wrongStatus("kill", "stopped");
  // A `pause` may have come since the status was read.
  if (signal === Signal.KILL && cgroup.isFrozen()) cgroup.signalAll(signal);
}
