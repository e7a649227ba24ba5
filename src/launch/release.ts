/** Starting the first process of a container that is set up, for `start` and `run` alike. */
import { BuncError, oneLine } from "../errors.ts";
import type { Channel, ExitOrder } from "../init/channel.ts";
import type { ProcessHandle } from "../linux/process.ts";
import type { Container } from "../state/container.ts";
import defer * as engine from "./engine.ts";
import { awaitExecution } from "./execution.ts";
import { runHostHooks } from "./host-hooks.ts";
import type { Monitors } from "./monitors.ts";

/** What runc's init exits with if it cannot execute the program. */
const NOT_EXECUTED_STATUS = 255;

export function notStartable(): BuncError {
  return new BuncError("invalid-config", "process: a container cannot be started without one");
}

/**
 * Lets the waiting init execute its program, unlocks the container, and runs the poststart hooks.
 *
 * Engines are written for runc, whose `start` returns before the `startContainer` hooks and `execve`: they learn of a
 * failure there from the container's exit status and logs. So for an engine the init reports it, and this succeeds.
 */
export function releaseInit(
  container: Container,
  channel: Channel,
  init: ProcessHandle,
  isChild: boolean,
  monitors?: Monitors,
): void {
  const exit = (error: BuncError): ExitOrder => {
    // The engines that mark their configs never call `run`.
    const isForEngine = isChild ? engine.isCalledByEngine() : engine.isManaged(container);
    return isForEngine ? { status: NOT_EXECUTED_STATUS, line: `bunc: ${oneLine(error.message)}` } : { status: 1 };
  };
  channel.send({ start: {} });
  try {
    awaitExecution(container, channel, init, {
      isChild,
      status: "creating",
      handlers: { ...monitors?.handlersFor(init), exit },
    });
  } catch (error) {
    if (!channel.hasPrintedFailure) throw error;
  }
  // A hook may well call bunc on this container.
  container.directory.unlock();
  if (!channel.hasPrintedFailure) runHostHooks(container, container.record.hooks, "poststart", "running");
}
