import { BuncError, oneLine } from "../errors.ts";
import { Channel, type ExitOrder } from "../init/channel.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { connect } from "../linux/socket.ts";
import { tolerating } from "../linux/syscall.ts";
import { type Container, START_SOCKET } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import { killProcesses } from "./delete.ts";
import { awaitExecution, EarlyDeath } from "./execution.ts";
import { runHostHooks } from "./host-hooks.ts";
import type { Runtime } from "./runtime.ts";

/** What runc's init exits with if it cannot execute the program. */
const NOT_EXECUTED_STATUS = 255;

/** Nothing loads this until a start has failed. */
function engines(): typeof import("./engine.ts") {
  return require("./engine.ts") as typeof import("./engine.ts");
}

export function notStartable(): BuncError {
  return new BuncError("invalid-config", "process: a container cannot be started without one");
}

/** Present if the caller is a service that is to report its readiness. */
export function notifySupport(): typeof import("./notify.ts") | undefined {
  return process.env.NOTIFY_SOCKET ? (require("./notify.ts") as typeof import("./notify.ts")) : undefined;
}

/**
 * Lets the waiting init execute its program, unlocks the container, and runs the poststart hooks.
 *
 * Engines are written for runc, whose `start` returns before the `startContainer` hooks and `execve`: they learn of a
 * failure there from the container's exit status and logs. So for an engine the init reports it, and this succeeds.
 */
export function releaseInit(container: Container, channel: Channel, init: ProcessHandle, isChild: boolean): void {
  const exit = (error: BuncError): ExitOrder => {
    // The engines that mark their configs never call `run`.
    const isForEngine = isChild ? engines().isCalledByEngine() : engines().isManaged(container);
    return isForEngine ? { status: NOT_EXECUTED_STATUS, line: `bunc: ${oneLine(error.message)}` } : { status: 1 };
  };
  channel.send({ start: {} });
  try {
    awaitExecution(container, channel, init, { isChild, status: "creating", handlers: { exit } });
  } catch (error) {
    if (!channel.hasPrintedFailure) throw error;
  }
  // A hook may well call bunc on this container.
  container.directory.unlock();
  if (!channel.hasPrintedFailure) runHostHooks(container, container.record.hooks, "poststart", "running");
}

/** Whether the caller is to learn of `error` from the container's exit, although its logs will not explain that. */
function isLeftToEngine(container: Container, error: unknown): error is Error {
  if (error instanceof EarlyDeath) return engines().isManaged(container);
  // The others recover from a `start` that fails, and show its error. Podman keeps the container "initialized" for good.
  return error instanceof BuncError && engines().isPodmans(container);
}

export function start({ store, log }: Runtime, id: ContainerId): void {
  using container = store.lock(id);
  container.requireStatus("start", "created");
  if (!container.record.startable) throw notStartable();
  using init = container.findInit();
  using proxy = notifySupport()?.NotifyProxy.open(container, log);
  const path = `/proc/self/fd/${container.directory.fd.number}/${START_SOCKET}`;
  const socket = init && tolerating(["ECONNREFUSED", "ENOENT"], () => connect(path));
  // The init has just died, or a `start` that was killed has set it going already.
  if (!socket) throw container.wrongStatus("start", init && !init.awaitExit(0) ? "running" : "stopped");
  using channel = new Channel(socket);

  try {
    using undo = new DisposableStack();
    undo.defer(() => killProcesses(container));
    releaseInit(container, channel, init, false);
    undo.move();
  } catch (error) {
    if (!isLeftToEngine(container, error)) throw error;
    return log.warn(error.message);
  }
  proxy?.awaitReady(init);
}
