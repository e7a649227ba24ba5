import type { Process } from "../config/process.ts";
import type { StdioRelay } from "../launch/stdio.ts";
import type { Fd } from "../linux/fd.ts";
import { Output } from "../linux/output.ts";
import { type Deadline, type Interest, Poll, poll } from "../linux/poll.ts";
import { exitStatus, type ProcessHandle } from "../linux/process.ts";
import { Signal, SignalQueue, TERMINATION_SIGNALS } from "../linux/signals.ts";
import type { NotifyProxy } from "./notify-socket.ts";
import defer * as pipes from "./pipes.ts";
import type { Relay } from "./relay.ts";
import defer * as tty from "./tty.ts";

/** Polls, and meanwhile passes on the queued output whose readers have made room. So it may return with no event. */
function pollWhileFlushing(interests: readonly Interest[], deadline?: Deadline): number[] {
  const outputs = Output.behind;
  const events = poll([...interests, ...outputs.map(({ interest }) => interest)], deadline?.remainingMs);
  outputs.forEach((output, index) => events[interests.length + index] && output.flush());
  return events.slice(0, interests.length);
}

/** Stays with a process in its caller's stead: it passes on signals, readiness and stdio, and gets the status. */
export class Foreground implements StdioRelay, Disposable {
  /** Make the foreground before all else: signals are held from then on, and a thread that Bun starts must inherit that. */
  readonly #signals = new SignalQueue();
  #relay: Relay | undefined;
  #isAskedToEnd = false;
  readonly #caller: { number: number } | undefined;

  /** `callerFd` is a pipe or socket whose other end closes when the caller has gone, or has lost interest. */
  constructor(callerFd?: number) {
    this.#caller = callerFd === undefined ? undefined : { number: callerFd };
  }

  relayTerminal(master: Fd, process: Process): void {
    const relay = new tty.TerminalRelay(master, process.consoleSize !== undefined);
    this.#relay = relay;
    relay.takeOver();
  }

  relayStreams(streams: readonly Fd[]): Fd[] {
    const relay = new pipes.PipeRelay(streams);
    this.#relay = relay;
    return relay.processEnds;
  }

  /** Forwards signals, readiness and stdio until the process exits. False if the deadline comes, or the caller goes, first. */
  forwardUntilExit(child: ProcessHandle, proxy?: NotifyProxy, deadline?: Deadline): boolean {
    const relay = this.#relay;
    for (;;) {
      const [exited, isAbandoned, signalled, notified, managerHasRoom, ...traffic] = pollWhileFlushing(
        [
          [child.fd, Poll.IN],
          [this.#caller, Poll.HUP],
          [this.#signals.fd, Poll.IN],
          [proxy?.fd, Poll.IN],
          [proxy?.busyManager, Poll.OUT],
          ...(relay?.interests ?? []),
        ],
        deadline,
      );
      if (notified || managerHasRoom) proxy!.forward();
      if (exited) return true;
      this.#isAskedToEnd ||= isAbandoned !== 0;
      if (isAbandoned || deadline?.remainingMs === 0) return false;
      relay?.step(traffic);
      if (!signalled) continue;
      const signal = this.#takeSignal();
      if (signal === Signal.WINCH && relay?.resize) relay.resize();
      else if (signal !== undefined && signal !== Signal.CHLD) child.signal(signal);
    }
  }

  #takeSignal(): number | undefined {
    const signal = this.#signals.take();
    this.#isAskedToEnd ||= signal !== undefined && TERMINATION_SIGNALS.includes(signal);
    return signal;
  }

  /**
   * Reaps a process that has exited, and returns its status. Its last output is only queued: the first process of a pid
   * namespace cannot finish exiting while another there is a zombie.
   */
  reap(child: ProcessHandle): number {
    const status = exitStatus(child.reap());
    this.#relay?.end();
    return status;
  }

  /**
   * Waits until the caller has taken the process's last output, so it must come after all cleaning up. At the deadline, or
   * once a signal has asked bunc or the process to end, it leaves the rest to `Output.finish`.
   */
  drain(deadline?: Deadline): void {
    while (this.#relay?.outputs.some(({ isEmpty }) => !isEmpty) && !this.#isAskedToEnd && deadline?.remainingMs !== 0) {
      const [signalled] = pollWhileFlushing([[this.#signals.fd, Poll.IN]], deadline);
      if (signalled) this.#takeSignal();
    }
  }

  [Symbol.dispose](): void {
    this.#relay?.[Symbol.dispose]();
    this.#signals[Symbol.dispose]();
  }
}
