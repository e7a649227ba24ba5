/** Writing to a reader that may be slow or stalled, while there are processes to reap, signals to pass on and locks held. */
import { Errno } from "./errno.ts";
import { Fd, stdin, stdout } from "./fd.ts";
import { FileType, memoryFile, O, open, stat } from "./files.ts";
import defer * as interruption from "./interruption.ts";
import { Deadline, type Interest, isReadable, Poll, poll } from "./poll.ts";
import defer * as programs from "./spawn.ts";
import { syscall, SystemError, tolerating } from "./syscall.ts";

/** How long `finish` waits for the reader. */
const FINISH_TIMEOUT_MS = 500;

const WRITERS_SOURCE = 3;

/** A descriptor that others may share, and what its reader has not taken yet. */
export class Output {
  static readonly #behind = new Set<Output>();

  readonly #fd: Fd;
  readonly #isFile: boolean;
  #queue: Uint8Array[] = [];
  /** Whether a write has failed, as it does once the reader has gone. What was queued then is dropped. */
  hasFailed: boolean = false;

  constructor(fd: Fd) {
    this.#fd = fd;
    // It must be possible to report that `statx` is blocked.
    this.#isFile = tolerating(["EPERM", "EACCES", "ENOSYS"], () => stat("", fd))?.type === FileType.REGULAR;
  }

  /** Those that have something queued. Whoever waits for long should `flush` them when their `interest` says so. */
  static get behind(): Output[] {
    return [...Output.#behind];
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  get interest(): Interest {
    return [this.isEmpty ? undefined : this.#fd, Poll.OUT];
  }

  /** Writes what the reader takes now, and queues the rest. It keeps `bytes`. */
  write(bytes: Uint8Array): void {
    this.#queue.push(bytes);
    this.flush();
  }

  /** Writes as much of the queue as the reader takes now. */
  flush(): void {
    for (let bytes; (bytes = this.#queue[0]);) {
      const count = this.#writeOnce(bytes);
      if (count === bytes.length) {
        this.#queue.shift();
        continue;
      }
      if (count >= 0) this.#queue[0] = bytes.subarray(count);
      else if (count !== -Errno.EAGAIN) [this.#queue, this.hasFailed] = [[], true];
      break;
    }
    if (this.isEmpty) Output.#behind.delete(this);
    else Output.#behind.add(this);
  }

  #writeOnce(bytes: Uint8Array): number {
    if (this.#isFile) return syscall("write", this.#fd.number, bytes, bytes.length);
    if (!poll([this.interest], 0)[0]) return -Errno.EAGAIN;
    return interruption.transferBriefly("write", this.#fd, bytes);
  }

  #flushFor(timeoutMs: number): void {
    for (const deadline = new Deadline(timeoutMs); !this.isEmpty && deadline.remainingMs > 0;) {
      poll([this.interest], deadline.remainingMs);
      this.flush();
    }
  }

  /** Empties the queue. What the reader does not take soon is left to a process that lives until it has, or has gone. */
  finish(): void {
    this.#flushFor(FINISH_TIMEOUT_MS);
    if (!this.isEmpty && !this.#leaveToWriter()) this.#flushFor(Infinity);
  }

  /** Has that process write the queue, and then all that comes through the pipe `source` until its last writer has gone. */
  continueWith(source: Fd): void {
    this.#leaveToWriter(source);
  }

  /** Returns false if the process could not be started. */
  #leaveToWriter(source?: Fd): boolean {
    try {
      this.#startWriter(source);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      return false;
    }
    this.#queue = [];
    Output.#behind.delete(this);
    return true;
  }

  #startWriter(source: Fd | undefined): void {
    using rest = memoryFile("output");
    for (const bytes of this.#queue) rest.write(bytes);
    rest.rewind();
    using destination = this.#fd.duplicate();
    using nothing = open("/dev/null", O.RDWR);
    using _writer = programs.spawn({ ...programs.ownProgram("writer"), newSession: true }, [
      [rest, 0],
      [destination, 1],
      [nothing, 2],
      [source ?? nothing, WRITERS_SOURCE],
    ]);
  }
}

/** All that the process does that `finish` and `continueWith` start. */
export function runWriter(): void {
  const source = new Fd(WRITERS_SOURCE, "the pipe");
  const buffer = new Uint8Array(1 << 16);
  tolerating(["EPIPE"], () => {
    stdout.write(stdin.readAll());
    for (let count; isReadable(source, Infinity) && (count = source.read(buffer)) > 0;)
      stdout.write(buffer.subarray(0, count));
  });
}
