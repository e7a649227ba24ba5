import type { Process } from "../config/process.ts";
import { applying } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { removeFile, replaceFile } from "../linux/files.ts";
import { Output } from "../linux/output.ts";
import { type Deadline, type Interest, Poll, poll } from "../linux/poll.ts";
import { exitStatus, type ProcessHandle } from "../linux/process.ts";
import { Signal, SignalQueue, TERMINATION_SIGNALS } from "../linux/signals.ts";
import { deliver } from "../linux/socket.ts";
import type { NotifyProxy } from "./notify.ts";
import type { Relay } from "./relay.ts";
import { sendConsole, type StdioOptions } from "./stdio.ts";

export interface AttendOptions extends StdioOptions {
  pidFile?: string;
  pidfdSocket?: string;
}

/** These concern this process, not the container's. */
const NOT_FORWARDED: readonly number[] = [Signal.CHLD, Signal.PIPE];

/** Polls, and meanwhile passes on the queued output whose readers have made room. So it may return with no event. */
function pollWhileFlushing(interests: readonly Interest[], deadline?: Deadline): number[] {
  const outputs = Output.behind;
  const events = poll([...interests, ...outputs.map(({ interest }) => interest)], deadline?.remainingMs);
  outputs.forEach((output, index) => events[interests.length + index] && output.flush());
  return events.slice(0, interests.length);
}

/** Stands between a new process and the caller: it hands over the terminal and the pid, or stays in the foreground. */
export class Attendant implements Disposable {
  readonly #options: AttendOptions;
  readonly #signals: SignalQueue | undefined;
  #relay: Relay | undefined;
  #isAskedToEnd = false;

  /** Make it first: signals are held from now on, and a thread that Bun starts later must inherit that. */
  constructor(options: AttendOptions) {
    this.#options = options;
    this.#signals = options.detach ? undefined : new SignalQueue();
  }

  takeTerminal(process: Process, name: string, master: Fd): void {
    if (this.#options.consoleSocket) return sendConsole(this.#options.consoleSocket, name, master);
    const { Relay } = require("./relay.ts") as typeof import("./relay.ts");
    this.#relay = new Relay(master, process.consoleSize !== undefined);
    this.#relay.begin();
  }

  /** `kind` is runc's name for the process: the container's first, or one of `exec`. */
  sendPidfd(child: ProcessHandle, kind: "standard" | "setns"): void {
    const { pidfdSocket } = this.#options;
    if (pidfdSocket) applying("--pidfd-socket", () => deliver(pidfdSocket, kind, child.fd, [child.fd, Poll.IN]));
  }

  /** With no newline, which containerd would not trim. */
  writePidFile(child: ProcessHandle, undo?: DisposableStack): void {
    const { pidFile } = this.#options;
    if (!pidFile) return;
    applying("--pid-file", () => replaceFile(pidFile, String(child.pid), 0o644));
    undo?.defer(() => removeFile(pidFile));
  }

  /** Stays with the process until it exits, and returns its status as a shell would. */
  wait(child: ProcessHandle): number {
    this.attend(child);
    const status = this.collect(child);
    this.drain();
    return status;
  }

  /** Forwards signals, readiness and terminal traffic until the process exits. False if the deadline comes first. */
  attend(child: ProcessHandle, proxy?: NotifyProxy, deadline?: Deadline): boolean {
    const relay = this.#relay;
    for (;;) {
      const [exited, signalled, notified, managerHasRoom, ...traffic] = pollWhileFlushing(
        [
          [child.fd, Poll.IN],
          [this.#signals?.fd, Poll.IN],
          [proxy?.fd, Poll.IN],
          [proxy?.busyManager, Poll.OUT],
          ...(relay?.interests ?? []),
        ],
        deadline,
      );
      if (notified || managerHasRoom) proxy!.forward();
      if (exited) return true;
      if (deadline?.remainingMs === 0) return false;
      relay?.step(traffic);
      if (!signalled) continue;
      const signal = this.#takeSignal();
      if (signal === Signal.WINCH && relay) relay.resize();
      else if (!NOT_FORWARDED.includes(signal)) child.signal(signal);
    }
  }

  #takeSignal(): number {
    const signal = this.#signals!.take();
    this.#isAskedToEnd ||= TERMINATION_SIGNALS.includes(signal);
    return signal;
  }

  /**
   * Reaps a process that has exited, and returns its status. Its last output is only queued: the first process of a pid
   * namespace cannot finish exiting while another there is a zombie.
   */
  collect(child: ProcessHandle): number {
    const status = exitStatus(child.reap());
    this.#relay?.end();
    return status;
  }

  /**
   * Waits until stdout has taken the terminal's last output, so it must come after all cleaning up. At the deadline, or
   * once a signal has asked bunc or the process to end, it leaves the rest to `Output.finish`.
   */
  drain(deadline?: Deadline): void {
    while (this.#relay?.output.isEmpty === false && !this.#isAskedToEnd && deadline?.remainingMs !== 0) {
      const [signalled] = pollWhileFlushing([[this.#signals?.fd, Poll.IN]], deadline);
      if (signalled) this.#takeSignal();
    }
  }

  [Symbol.dispose](): void {
    this.#relay?.[Symbol.dispose]();
    this.#signals?.[Symbol.dispose]();
  }
}
