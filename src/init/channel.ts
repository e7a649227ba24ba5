import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { Deadline, isReadable, Poll, poll } from "../linux/poll.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { receive, send } from "../linux/socket.ts";
import { tolerating } from "../linux/syscall.ts";
import { concatBytes, decodeText, encodeText } from "../linux/text.ts";
import { initStep } from "../steps.ts";
import { initError, initHookError } from "./failure.ts";
import { type Events, type Failure, frame, type Request } from "./protocol.ts";

/** The init's own buffer is no larger. */
const MAX_EVENT_BYTES = 32 * 1024;

const DRAIN_TIMEOUT_MS = 2000;

/** This much goes through the socket, and then through a pipe, in one piece. */
const MAX_EXIT_MESSAGE_BYTES = 4000;

/** How an init that has failed after `start` is to end. */
export interface ExitOrder {
  status: number;
  /** A line for its stderr, without the newline. */
  line?: string;
}

type Question = Exclude<keyof Events, "failed" | "hookFailed" | "step">;

/** What to do about each event that may come. A handler may return a descriptor, which goes with the answer. */
export type Handlers = { [Name in Question]?: (body: Events[Name], fd: Fd | undefined) => Fd | void } & {
  /** Makes the error for a failure, while the init is still there to be looked at. */
  failed?: (failure: Failure) => BuncError;
  /** Only after `start`, when an init that has failed waits to be told how to exit. */
  exit?: (error: BuncError) => ExitOrder;
};

/** The socket to an init. */
export class Channel implements Disposable {
  readonly #socket: Fd;
  #hasPrintedFailure = false;

  constructor(socket: Fd) {
    this.#socket = socket;
  }

  /** Whether the init took a line from the `exit` handler. One of the first release does not, nor one that may not `read`. */
  get hasPrintedFailure(): boolean {
    return this.#hasPrintedFailure;
  }

  /** If the init has gone, the next wait finds out why. */
  send(request: Request, fds: readonly Fd[] = []): void {
    tolerating(["EPIPE", "ECONNRESET"], () => send(this.#socket, frame(request), fds));
  }

  /**
   * Answers events until `last` comes, and returns its body. Returns `undefined` if `peer` exits or closes the socket
   * first, as it does by `execve`. A failure that it reports is thrown.
   */
  serve<Last extends Question>(peer: ProcessHandle, handlers: Handlers, last?: Last): Events[Last] | undefined {
    for (;;) {
      const message = this.#receive(peer);
      if (!message) return undefined;
      using fd = message.fd;
      const { event } = message;
      if (event.step) {
        initStep(event.step.name, event.step.microseconds);
        continue;
      }
      if (event.failed) this.#fail((handlers.failed ?? initError)(event.failed), handlers);
      if (event.hookFailed) this.#fail(initHookError(event.hookFailed), handlers);
      const name = Object.keys(event)[0] as Question;
      if (name === last) return event[last];

      const handler = handlers[name] as ((body: unknown, fd: Fd | undefined) => Fd | undefined) | undefined;
      if (!handler) throw new BuncError("internal", `the init sent ${name} out of turn`);
      using answer = handler(event[name], fd);
      const isUnderFilter = name === "listener" || name === "denials";
      if (isUnderFilter) tolerating(["EPIPE", "ECONNRESET"], () => send(this.#socket, new Uint8Array(1)));
      else this.send({ proceed: {} }, answer ? [answer] : []);
    }
  }

  /** Lets an init that has failed go on to exit by itself, so that its status is not that of a kill. */
  #fail(error: BuncError, { exit }: Handlers): never {
    const order = exit?.(error);
    const isSent = order !== undefined && this.#sendExitOrder(order);
    const isRead = this.#drain();
    this.#hasPrintedFailure = isSent && isRead && order.line !== undefined;
    throw error;
  }

  #sendExitOrder({ status, line }: ExitOrder): boolean {
    const text = line === undefined ? [] : [encodeText(line).subarray(0, MAX_EXIT_MESSAGE_BYTES), encodeText("\n")];
    const bytes = concatBytes([Uint8Array.of(status), ...text]);
    return tolerating(["EPIPE", "ECONNRESET"], () => (send(this.#socket, bytes), true)) ?? false;
  }

  /** Returns false if the init has exited without reading all that it was sent, which resets the connection. */
  #drain(): boolean {
    const buffer = new Uint8Array(1 << 18);
    const deadline = new Deadline(DRAIN_TIMEOUT_MS);
    while (deadline.remainingMs > 0 && isReadable(this.#socket, deadline.remainingMs)) {
      const count = tolerating(["ECONNRESET"], () => this.#socket.read(buffer));
      if (!count) return count === 0;
    }
    return true;
  }

  #receive(peer: ProcessHandle): { event: Partial<Events>; fd: Fd | undefined } | undefined {
    const fds: Fd[] = [];
    const prefix = this.#read(peer, 4, fds);
    const length = prefix && prefix[0]! + (prefix[1]! << 8) + (prefix[2]! << 16) + prefix[3]! * 2 ** 24;
    if (length !== undefined && length > MAX_EVENT_BYTES) throw new BuncError("internal", "the init sent too much");
    const body = length && this.#read(peer, length, fds);
    return body ? { event: JSON.parse(decodeText(body)) as Partial<Events>, fd: fds[0] } : undefined;
  }

  #read(peer: ProcessHandle, length: number, fds: Fd[]): Uint8Array | undefined {
    const bytes = new Uint8Array(new ArrayBuffer(length));
    for (let filled = 0; filled < length;) {
      const [, readable] = poll([peer.fd, this.#socket].map((fd) => [fd, Poll.IN]));
      const part = readable
        ? tolerating(["ECONNRESET"], () => receive(this.#socket, bytes.subarray(filled)))
        : undefined;
      if (!part?.count) return undefined;
      filled += part.count;
      fds.push(...part.fds);
    }
    return bytes;
  }

  [Symbol.dispose](): void {
    this.#socket.close();
  }
}
