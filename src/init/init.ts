import type { CgroupEntry } from "../cgroup/cgroup.ts";
import { BuncError } from "../errors.ts";
import { isPassedOn } from "../linux/caller.ts";
import { Fd } from "../linux/fd.ts";
import { describeExit, type Exit, ProcessHandle } from "../linux/process.ts";
import { socketPair } from "../linux/socket.ts";
import { type Inheritance, spawn } from "../linux/spawn.ts";
import type { Entry } from "../plan/types.ts";
import { areStepsTimed, step } from "../steps.ts";
import { Channel } from "./channel.ts";
import { initExecutable } from "./executable.ts";
import type { Events } from "./protocol.ts";

/** A process that will not die by now is stuck in the kernel, or frozen. Its cgroup's removal deals with it. */
const DISCARD_TIMEOUT_MS = 2000;

function diedError(exit: Exit): BuncError {
  return new BuncError("setup-failed", `the container's process ended during set-up: ${describeExit(exit)}`);
}

/**
 * A running init. It starts on the host, enters the namespaces, and forks the container's process, which takes over
 * the channel. Unless that process has been released, disposing of this kills it.
 */
export class Init implements Disposable {
  readonly channel: Channel;
  /** The process that enters the namespaces. It exits after the fork. */
  readonly intermediate: ProcessHandle;
  #forked: ProcessHandle | undefined;

  /** The process keeps those of the caller's descriptors 3 to 2 + `preservedFds` that are open. `label` shows in `ps`. */
  constructor(label: string, preservedFds: number) {
    const socketNumber = 3 + preservedFds;
    const preserved = Array.from({ length: preservedFds }, (_, index) => 3 + index)
      .filter(isPassedOn)
      .map((number): Inheritance => [new Fd(number, "a preserved descriptor"), number]);
    const [ours, theirs] = socketPair("the init");
    using socket = theirs;
    this.channel = new Channel(ours);
    using executable = initExecutable(socketNumber + 1);
    const program = {
      path: `/proc/self/fd/${executable.number}`,
      args: ["bunc-init", `${socketNumber}`, label],
      env: [],
    };
    this.intermediate = spawn(program, [...preserved, [socket, socketNumber]]);
    step("spawn the init");
  }

  enter(entry: Entry, namespaces: readonly Fd[]): void {
    this.channel.send({ enter: areStepsTimed() ? { ...entry, timed: true } : entry }, namespaces);
  }

  /** Waits for an event that must come before the fork. */
  awaitIntermediate<Name extends "mapIds" | "forked">(name: Name): Events[Name] {
    const body = this.channel.serve(this.intermediate, {}, name);
    if (!body) throw diedError(this.intermediate.reap());
    return body;
  }

  /** Has the container's process forked. If `inCgroup` is false, it must be attached before it is sent its plan. */
  fork(cgroup: CgroupEntry | undefined): { child: ProcessHandle; inCgroup: boolean } {
    const fds = cgroup ? [...(cgroup.directory ? [cgroup.directory] : []), ...cgroup.taskFiles] : [];
    this.channel.send({ fork: { intoDirectory: cgroup?.directory !== undefined } }, fds);
    const { pid, inCgroup, killedPid } = this.awaitIntermediate("forked");
    this.#forked = ProcessHandle.ofChild(pid);
    using killed = killedPid ? ProcessHandle.ofChild(killedPid) : undefined;
    killed?.discard(DISCARD_TIMEOUT_MS);
    step("wait for the namespaces and the fork");
    return { child: this.#forked, inCgroup: inCgroup && cgroup !== undefined };
  }

  /** Lets an init that has changed a container finish. Unless it was told to proceed, it takes the change back. */
  awaitEnd(): void {
    this.channel[Symbol.dispose]();
    this.intermediate.awaitExit(DISCARD_TIMEOUT_MS);
  }

  /** The container's process is the caller's to wait for or to leave, from now on. */
  release(): void {
    this.#forked = undefined;
  }

  [Symbol.dispose](): void {
    this.channel[Symbol.dispose]();
    for (const child of [this.intermediate, this.#forked]) {
      if (!child || child.fd.number < 0) continue;
      child.discard(DISCARD_TIMEOUT_MS);
      child.fd.close();
    }
  }
}
