/** The last step of every process: from "go" until it has called `execve`. */
import type { Process } from "../config/process.ts";
import defer * as explanations from "../diagnose/explain/failure.ts";
import { applying, BuncError } from "../errors.ts";
import type { Channel, Handlers } from "../init/channel.ts";
import { Poll } from "../linux/poll.ts";
import { describeExit, type ProcessHandle, processStatus } from "../linux/process.ts";
import { deliver } from "../linux/socket.ts";
import type { Container, Status } from "../state/container.ts";
import { step } from "../steps.ts";
import defer * as saved from "./saved-config.ts";

function sendListener(container: Container, child: ProcessHandle, number: number, status: Status): void {
  const { path, metadata } = container.record.seccompAgent!;
  const state = container.ociState(status);
  const message = JSON.stringify({ ociVersion: state.ociVersion, fds: ["seccompFd"], pid: child.pid, metadata, state });
  const send = (): void => {
    using listener = child.takeFd(number, "the seccomp listener");
    deliver(path, message, listener, [child.fd, Poll.IN]);
  };
  applying("linux.seccomp.listenerPath: failed to connect with seccomp agent", send, "seccomp-failed");
}

/** The process ended without a word, as when a signal or its seccomp filter kills it. */
export class EarlyDeath extends BuncError {
  constructor(message: string) {
    super("setup-failed", message);
  }
}

/** Why a process ended before it ran its program. `isChild`: its exit status is ours to collect. */
export function earlyDeath(container: Container, child: ProcessHandle, isChild: boolean): BuncError {
  const exit = isChild ? `: ${describeExit(child.reap())}` : "";
  if (container.cgroup.oomKills() === 0) {
    return new EarlyDeath(`the container's process ended before it could run its program${exit}`);
  }
  return new EarlyDeath("linux.resources.memory.limit: container init was OOM-killed (memory limit too low?)");
}

/** Serves the process until it has executed its program, and throws if it could not. */
export function awaitExecution(
  container: Container,
  channel: Channel,
  child: ProcessHandle,
  context: { isChild: boolean; status: Status; handlers?: Handlers; process?: Process },
): void {
  channel.serve(child, {
    ...context.handlers,
    listener: ({ fd }) => sendListener(container, child, fd, context.status),
    failed: (failure) => {
      // `start` has no other use for the config, nor for what reads it.
      const config = saved.savedConfig(container);
      const process = context.process ?? config.process;
      const initPid = container.record.init?.pid;
      return explanations.explainedError(failure, { config, process, pid: child.pid, initPid });
    },
  });
  step("wait for the program to be executed");
  // A supervisor stands for its child, whose end it will report as its own.
  if (container.record.isSupervised && !context.process) return;
  // Death closes the channel just as `execve` does. If another parent has reaped the process, there is no telling.
  const hasExecuted = processStatus(child.pid)?.executed ?? true;
  if (!hasExecuted && child.signal(0)) throw earlyDeath(container, child, context.isChild);
}
