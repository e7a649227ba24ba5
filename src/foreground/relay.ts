import type { Output } from "../linux/output.ts";
import type { Interest } from "../linux/poll.ts";

/**
 * Copies between a process's stdio and the caller's. Each way, it reads only when all that it read before is written, so
 * a slow reader slows the writer.
 */
export interface Relay extends Disposable {
  /** Their queues are for the relay's owner to flush. */
  readonly outputs: readonly Output[];
  readonly interests: Interest[];
  /** `events` are the results of polling `interests`. */
  step(events: number[]): void;
  /** Only a terminal has a size. */
  resize?(): void;
  /** Moves what the process wrote before it exited to `outputs`. */
  end(): void;
}
