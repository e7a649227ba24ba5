import { BuncError } from "../errors.ts";
import defer * as notifySocket from "../foreground/notify-socket.ts";
import { Channel } from "../init/channel.ts";
import defer * as engine from "../launch/engine.ts";
import { EarlyDeath } from "../launch/execution.ts";
import defer * as monitors from "../launch/monitors.ts";
import { notStartable, releaseInit } from "../launch/release.ts";
import defer * as teardown from "../launch/teardown.ts";
import { hasNotifySocket } from "../linux/caller.ts";
import { connect } from "../linux/socket.ts";
import { tolerating } from "../linux/syscall.ts";
import { type Container, START_SOCKET } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** Whether the caller is to learn of `error` from the container's exit, although its logs will not explain that. */
function isLeftToEngine(container: Container, error: unknown): error is Error {
  if (error instanceof EarlyDeath) return engine.isManaged(container);
  // The others recover from a `start` that fails, and show its error. Podman keeps the container "initialized" for good.
  return error instanceof BuncError && engine.isPodmans(container);
}

export function start(runtime: Runtime, id: ContainerId): void {
  const { store, log } = runtime;
  using container = store.lock(id);
  container.requireStatus("start", "created");
  if (!container.record.startable) throw notStartable();
  using init = container.findInit();
  using proxy = hasNotifySocket() ? notifySocket.NotifyProxy.open(container, log) : undefined;
  const path = `/proc/self/fd/${container.directory.fd.number}/${START_SOCKET}`;
  const socket = init && tolerating(["ECONNREFUSED", "ENOENT"], () => connect(path));
  // The init has just died, or a `start` that was killed has set it going already.
  if (!socket) throw container.wrongStatus("start", init && !init.awaitExit(0) ? "running" : "stopped");
  using channel = new Channel(socket);

  try {
    using undo = new DisposableStack();
    undo.defer(() => teardown.killProcesses(container));
    const { monitoring } = container.record;
    releaseInit(
      container,
      channel,
      init,
      false,
      monitoring && new monitors.Monitors(runtime, container, monitoring, false),
    );
    undo.move();
  } catch (error) {
    if (!isLeftToEngine(container, error)) throw error;
    return log.warn(error.message);
  }
  proxy?.awaitReady(init);
}
