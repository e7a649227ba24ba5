import { BuncError } from "../errors.ts";
import { destroy, killProcesses } from "../launch/teardown.ts";
import { Container } from "../state/container.ts";
import type { StateDirectory } from "../state/directory.ts";
import type { ContainerId } from "../state/id.ts";
import type { ContainerRecord } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";
import { notFound } from "../state/store.ts";

function unlessDamaged(read: () => ContainerRecord | undefined): ContainerRecord | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof BuncError && error.code === "bad-state-file") return undefined;
    throw error;
  }
}

/** With `force`, the previous record stands in for a damaged one, if it leads to the container's processes. */
function readContainer(directory: StateDirectory, force: boolean): Container | undefined {
  const record = force ? unlessDamaged(() => directory.readRecord()) : directory.readRecord();
  if (record) return new Container(directory, record);
  const previous = force && directory.hasRecord ? unlessDamaged(() => directory.readPreviousRecord()) : undefined;
  return previous?.cgroup.owned || previous?.init ? new Container(directory, previous) : undefined;
}

function requireStopped(container: Container): void {
  const status = container.status();
  if (status !== "stopped")
    throw container.wrongStatus("delete", status, "it is not stopped; kill it first, or use --force");
}

export function deleteContainer(runtime: Runtime, id: ContainerId, force: boolean): void {
  using directory = runtime.store.directory(id);
  directory?.lock(() => {
    const busy = readContainer(directory, force);
    // The command that holds the lock may be waiting on the container, or on a hook. It gives up if the init dies,
    // which it may not have started yet.
    if (busy && force) killProcesses(busy);
    else if (busy) requireStopped(busy);
  });

  const container = directory && readContainer(directory, force);
  if (!container) {
    if (directory?.hasRecord)
      runtime.log.warn(`the state of ${id} was damaged, so any process or cgroup that it had is left`);
    if (directory && !directory.isRemoved) directory.remove();
    if (force) return;
    throw notFound(id);
  }
  if (!force) requireStopped(container);
  destroy(runtime, container);
}
