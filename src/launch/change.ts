/** Having an init add mounts and devices to a running container, or remove them. `zig-init/change.zig` has its side. */
import { namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import { BuncError, type Log } from "../errors.ts";
import type { Handlers } from "../init/channel.ts";
import { mapMountIds } from "../init/idmapped-mount.ts";
import { Init } from "../init/init.ts";
import { openMountOwner } from "../init/namespaces.ts";
import { describeExit } from "../linux/process.ts";
import { planHostPropagation } from "../plan/container.ts";
import { planChangeEntry } from "../plan/entry.ts";
import type { PlannedMount } from "../plan/mounts.ts";
import type { ChangeStep, FileId } from "../plan/types.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Changes } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";
import { openSource } from "./bind-source.ts";
import { openOfContainer } from "./namespaces.ts";
import { savedConfig } from "./saved-config.ts";

/** A container that is locked, and may be changed. */
export interface Changeable extends Disposable {
  container: Container;
  config: Config;
  /** Those so far. */
  changes: Changes;
  log: Log;
}

export function lockForChange({ store, log }: Runtime, id: ContainerId): Changeable {
  using undo = new DisposableStack();
  const container = undo.use(store.lock(id));
  container.requireStatus("change", "created", "running", "paused");
  const config = savedConfig(container);
  const changes = container.record.changes ?? { mounts: [], devices: [], removed: [] };
  const held = undo.move();
  return { container, config, changes, log, [Symbol.dispose]: () => held.dispose() };
}

/** Sends the init on its way, with the steps. */
function enter(init: Init, { container, config }: Changeable, steps: ChangeStep[]): void {
  using owner = new DisposableStack();
  // A sysfs or an mqueue shows the namespace of whoever mounts it.
  const types = (["mount", "network", "ipc"] as const).filter((type) => namespaceMode(config, type) !== "inherited");
  const [mounts, ...others] = openOfContainer(container, types, "change", owner);
  if (mounts?.type !== "mount")
    throw new BuncError("unsupported", "cannot change a container that has no mount namespace");
  const joined = [...openMountOwner(mounts.fd, namespaceMode(config, "user") !== "inherited", owner), ...others];
  init.enter(
    planChangeEntry(config, joined),
    joined.map(({ fd }) => fd),
  );
  init.channel.send({ change: { hostPropagation: planHostPropagation(config), steps } }, [mounts.fd]);
}

/**
 * Carries out all the steps, or none. `commit` does the rest of the change while they can still be taken back. It gets
 * an entry for each step that has changed a mount or made a node. `mounts` are those of the steps, if they add any.
 */
export function changeContainer(
  target: Changeable,
  steps: ChangeStep[],
  mounts: readonly PlannedMount[],
  commit: (changed: FileId[]) => void,
): void {
  using init = new Init(target.container.id, 0);
  using ending = new DisposableStack();
  ending.defer(() => init.awaitEnd());
  enter(init, target, steps);
  const { intermediate, channel } = init;
  const changed: FileId[] = [];
  const handlers: Handlers = {
    openSource: ({ mount }) => openSource(intermediate.pid, mounts[mount]!),
    idmap: ({ mount }, fd) => mapMountIds(intermediate.pid, mounts[mount]!, fd!),
    warning: ({ field, reason }) => target.log.warn(`${field}: ${reason}`),
    changed: (file) => void changed.push(file),
  };
  if (!channel.serve(intermediate, handlers, "ready")) {
    throw new BuncError("setup-failed", `the init ended during the change: ${describeExit(intermediate.peek())}`);
  }
  commit(changed);
  channel.send({ proceed: {} });
  channel.serve(intermediate, handlers);
}
