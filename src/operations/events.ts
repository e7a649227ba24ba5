import { readStats } from "../cgroup/stats/index.ts";
import { watchOom } from "../cgroup/stats/oom.ts";
import type { Stats } from "../cgroup/stats/types.ts";
import { applying, BuncError } from "../errors.ts";
import { Deadline, Poll, poll } from "../linux/poll.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** runc has the last two for features that bunc lacks. Readers of its output may expect the keys. */
type Data = Stats & { intel_rdt: Record<string, never>; network_interfaces: null };

export type ContainerEvent = { type: "oom"; id: string } | { type: "stats"; id: string; data: Data };

function requireObservable(container: Container): void {
  container.requireStatus("read the events of", "created", "running", "paused");
  if (!container.cgroup.record.owned) {
    throw new BuncError("unsupported", "cannot read events: the container has no cgroup of its own");
  }
}

function statsEvent({ id, cgroup }: Container): ContainerEvent {
  const stats = applying("read the cgroup's statistics", () => readStats(cgroup), "cgroup-failed");
  return { type: "stats", id, data: { ...stats, intel_rdt: {}, network_interfaces: null } };
}

export function currentStats({ store }: Runtime, id: ContainerId): ContainerEvent {
  using container = store.load(id);
  requireObservable(container);
  return statsEvent(container);
}

/** Reports statistics after every interval, and OOM events as they come, until the container stops. */
export function watchEvents(
  { store }: Runtime,
  id: ContainerId,
  intervalMs: number,
  report: (event: ContainerEvent) => void,
): void {
  using container = store.load(id);
  requireObservable(container);
  using oom = applying("watch for OOM events", () => watchOom(container.cgroup.record), "cgroup-failed");
  using init = container.findInit();
  if (!init) return;
  for (let due = new Deadline(intervalMs); ;) {
    const [exited] = poll([[init.fd, Poll.IN], ...(oom ? [oom.interest] : [])], due.remainingMs);
    if (oom?.hasFired()) report({ type: "oom", id });
    if (exited) return;
    if (due.remainingMs > 0) continue;
    due = new Deadline(intervalMs);
    const event = statsEvent(container);
    // If it has stopped meanwhile, some of the files may have gone before they were read.
    if (!init.awaitExit(0)) report(event);
  }
}
