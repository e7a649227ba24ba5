import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

export function resume({ store }: Runtime, id: ContainerId): void {
  using container = store.lock(id);
  const status = container.status();
  if (status !== "paused") throw container.wrongStatus("resume", status, "container not paused");
  container.cgroup.thaw();
}
