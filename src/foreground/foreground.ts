import type { Process } from "../config/process.ts";
import type { TerminalRelay } from "../launch/stdio.ts";
import type { Fd } from "../linux/fd.ts";
import { Output } from "../linux/output.ts";
import { type Deadline, type Interest, Poll, poll } from "../linux/poll.ts";
import { exitStatus, type ProcessHandle } from "../linux/process.ts";
import { Signal, SignalQueue, TERMINATION_SIGNALS } from "../linux/signals.ts";
import type { NotifyProxy } from "./notify-socket.ts";
import defer * as tty from "./tty.ts";
import type { Relay } from "./tty.ts";

/** These concern this process, not the container's. */
const NOT_FORWARDED: readonly number[] = [Signal.CHLD, Signal.PIPE];

/** Polls, and meanwhile passes on the queued output whose readers have made room. So it may return with no event. */
function pollWhileFlushing(interests: readonly Interest[], deadline?: Deadline): number[] {
  const outputs = Output.behind;
  const events = poll([...interests, ...outputs.map(({ interest }) => interest)], deadline?.remainingMs);
  outputs.forEach((output, index) => events[interests.length + index] && output.flush());
  return events.slice(0, interests.length);
}

/** Stays with a process in its caller's stead: it passes on signals, readiness and the terminal, and gets the status. */
export class Foreground implements TerminalRelay, Disposable {
  /** Make the foreground before all else: signals are held from then on, and a thread that Bun starts must inherit that. */
  readonly #signals = new SignalQueue();
  #relay: Relay | undefined;
  #isAskedToEnd = false;

  relayTerminal(master: Fd, process: Process): void {
    const relay: Relay = new tty.Relay(master, process.consoleSize !== undefined);
    this.#relay = relay;
    relay.begin();
  }

  /** Stays with the process until it exits, and returns its status as a shell would. */
  wait(child: ProcessHandle): number {
    this.forwardUntilExit(child);
    const status = this.reap(child);
    this.drain();
    return status;
  }

  /** Forwards signals, readiness and terminal traffic until the process exits. False if the deadline comes first. */
  forwardUntilExit(child: ProcessHandle, proxy?: NotifyProxy, deadline?: Deadline): boolean {
    const relay = this.#relay;
    for (;;) {
      const [exited, signalled, notified, managerHasRoom, ...traffic] = pollWhileFlushing(
        [
          [child.fd, Poll.IN],
          [this.#signals.fd, Poll.IN],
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
    const signal = this.#signals.take();
    this.#isAskedToEnd ||= TERMINATION_SIGNALS.includes(signal);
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
   * Waits until stdout has taken the terminal's last output, so it must come after all cleaning up. At the deadline, or
   * once a signal has asked bunc or the process to end, it leaves the rest to `Output.finish`.
   */
  drain(deadline?: Deadline): void {
    while (this.#relay?.output.isEmpty === false && !this.#isAskedToEnd && deadline?.remainingMs !== 0) {
      const [signalled] = pollWhileFlushing([[this.#signals.fd, Poll.IN]], deadline);
      if (signalled) this.#takeSignal();
    }
  }

  [Symbol.dispose](): void {
    this.#relay?.[Symbol.dispose]();
    this.#signals[Symbol.dispose]();
  }
}
