/** Pipes that stand in for those of the caller's standard streams that a process could not open again. */
import { Errno } from "../linux/errno.ts";
import { type Fd, stdin } from "../linux/fd.ts";
import { isSameFile, pipe, stat } from "../linux/files.ts";
import defer * as interruption from "../linux/interruption.ts";
import { Output } from "../linux/output.ts";
import { type Interest, Poll, poll } from "../linux/poll.ts";
import { syscall } from "../linux/syscall.ts";
import type { Relay } from "./relay.ts";

/** What a pipe holds, unless a process makes it larger. */
const CHUNK_BYTES = 1 << 16;

function unreadBytes(pipeEnd: Fd): number {
  const FIONREAD = 0x541b;
  const count = new Int32Array(1);
  syscall("ioctl", pipeEnd.number, FIONREAD, count);
  return count[0]!;
}

class InputPipe {
  readonly processEnd: Fd;
  readonly #writer: Fd;
  /** Read from stdin, and not yet taken by the pipe. */
  #pending: Uint8Array = new Uint8Array(0);

  constructor() {
    ({ reader: this.processEnd, writer: this.#writer } = pipe());
    this.#writer.makeNonBlocking();
  }

  get interest(): Interest {
    if (this.#writer.number < 0) return [undefined, 0];
    return this.#pending.length > 0 ? [this.#writer, Poll.OUT] : [stdin, Poll.IN];
  }

  copy(buffer: Uint8Array): void {
    const isReading = this.#pending.length === 0;
    const count = isReading
      ? interruption.transferBriefly("read", stdin, buffer)
      : syscall("write", this.#writer.number, this.#pending, this.#pending.length);
    if (count > 0) this.#pending = isReading ? buffer.slice(0, count) : this.#pending.subarray(count);
    else if (count !== -Errno.EAGAIN) this.#writer.close();
  }

  /** If stdin is a file, what the process has not read is left there for the caller's next command. */
  end(): void {
    const SEEK_CUR = 1;
    const unread = this.#pending.length + unreadBytes(this.processEnd);
    const position = syscall("lseek", stdin.number, 0, SEEK_CUR);
    if (unread > 0 && position >= unread) syscall("lseek", stdin.number, position - unread, 0);
    this.close();
  }

  close(): void {
    this.processEnd.close();
    this.#writer.close();
  }
}

class OutputPipe {
  readonly processEnd: Fd;
  readonly output: Output;
  readonly #reader: Fd;

  constructor(stream: Fd) {
    ({ reader: this.#reader, writer: this.processEnd } = pipe());
    this.#reader.makeNonBlocking();
    this.output = new Output(stream);
  }

  get interest(): Interest {
    // Once nobody is reading, closing the pipe tells the process.
    if (this.output.hasFailed) this.#reader.close();
    return [this.output.isEmpty ? this.#reader : undefined, Poll.IN];
  }

  /** Returns how much there was. */
  copy(buffer: Uint8Array): number {
    const count = syscall("read", this.#reader.number, buffer, buffer.length);
    if (count > 0) this.output.write(buffer.slice(0, count));
    else if (count !== -Errno.EAGAIN) this.#reader.close();
    return Math.max(count, 0);
  }

  /** It takes only what is there now: a daemon that the process has left may never stop writing. */
  end(buffer: Uint8Array): void {
    for (let rest = unreadBytes(this.#reader), count = 1; rest > 0 && count > 0; rest -= count)
      count = this.copy(buffer);
  }

  /** Such a daemon keeps its output, as it would have with the caller's own descriptor. */
  close(): void {
    this.processEnd.close();
    const isOver = this.#reader.number < 0 || poll([[this.#reader, Poll.IN]], 0)[0] === Poll.HUP;
    if (!isOver) this.output.continueWith(this.#reader);
    this.#reader.close();
  }
}

export class PipeRelay implements Relay {
  readonly #input: InputPipe | undefined;
  readonly #pipes: OutputPipe[] = [];
  readonly #buffer = new Uint8Array(CHUNK_BYTES);
  /** For each of the streams, in their order. */
  readonly processEnds: Fd[];

  constructor(streams: readonly Fd[]) {
    const [first, second] = streams.filter((stream) => stream !== stdin);
    if (streams.includes(stdin)) this.#input = new InputPipe();
    if (first) this.#pipes.push(new OutputPipe(first));
    // Where stdout and stderr are one file, a single pipe keeps their lines in order.
    if (second && !isSameFile(stat("", first), stat("", second))) this.#pipes.push(new OutputPipe(second));
    this.processEnds = streams.map(
      (stream) => (stream === stdin ? this.#input : stream === first ? this.#pipes[0] : this.#pipes.at(-1))!.processEnd,
    );
  }

  get outputs(): Output[] {
    return this.#pipes.map(({ output }) => output);
  }

  get interests(): Interest[] {
    return [this.#input?.interest ?? [undefined, 0], ...this.#pipes.map(({ interest }) => interest)];
  }

  step([input, ...outputs]: number[]): void {
    if (input) this.#input!.copy(this.#buffer);
    outputs.forEach((events, index) => events && this.#pipes[index]!.copy(this.#buffer));
  }

  end(): void {
    this.#input?.end();
    for (const each of this.#pipes) each.end(this.#buffer);
  }

  [Symbol.dispose](): void {
    this.#input?.close();
    for (const each of this.#pipes) each.close();
  }
}
