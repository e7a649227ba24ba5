import { isBeingKilled } from "../linux/process.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

export function pause({ store }: Runtime, id: ContainerId): void {
  using container = store.lock(id);
  container.requireStatus("pause", "created", "running");
  const { pid } = container.record.init!;
  if (isBeingKilled(pid)) throw container.wrongStatus("pause", "stopped");
  container.cgroup.freeze();
  // `kill` takes no lock, and on cgroup v1 a process that freezes on its way out stays until it is thawed.
  // Another command may have seen the container paused by now, so the kill counts as having come second.
  if (isBeingKilled(pid)) container.cgroup.thaw();
}
