/** The flags of `run` and `exec` that end a process early. */
import { Deadline } from "../linux/poll.ts";

/** As with timeout(1). */
export const TIMED_OUT_STATUS = 124;

export interface EndingOptions {
  /** In seconds. 0 is none. */
  timeout?: number;
  dieWithCaller?: boolean;
  callerFd?: number;
}

/** It starts now. */
export function deadlineOf({ timeout }: EndingOptions): Deadline {
  return new Deadline(timeout ? timeout * 1000 : Infinity);
}
