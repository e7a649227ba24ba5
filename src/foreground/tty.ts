/** Copying between the container's terminal and the caller's stdio. */
import { Errno } from "../linux/errno.ts";
import { type Fd, stderr, stdin, stdout } from "../linux/fd.ts";
import { isSameFile, stat } from "../linux/files.ts";
import { transferBriefly } from "../linux/interruption.ts";
import { Output } from "../linux/output.ts";
import { type Interest, Poll } from "../linux/poll.ts";
import { syscall } from "../linux/syscall.ts";
import { copyWindowSize, isTerminal, keepNewlines, makeInputRaw, openSlave } from "../linux/terminal.ts";
import type { Relay } from "./relay.ts";

/** A pty gives no more in one read. */
const CHUNK_BYTES = 4096;

/** More than a pty holds. Whatever comes after that was written by some other process, after the exit. */
const MAX_FINAL_CHUNKS = 256;

export class TerminalRelay implements Relay {
  readonly #output = new Output(stdout);
  readonly outputs: readonly Output[] = [this.#output];
  readonly #pty = new DisposableStack();
  #modes = new DisposableStack();
  readonly #master: Fd;
  readonly #buffer = new Uint8Array(CHUNK_BYTES);
  /** Read from stdin, and not yet taken by the pty. */
  #input: Uint8Array = new Uint8Array(0);
  #isInputOpen = true;
  #isOutputOpen = true;
  /** Whether stdin and stdout are one terminal. */
  #isOnTerminal = false;

  /** `hasSize`: the config gave the pty a size to start with. */
  constructor(master: Fd, hasSize: boolean) {
    this.#master = this.#pty.use(master.duplicate());
    this.#master.makeNonBlocking();
    // The master would hang up if the process closed its terminal, as an init system does before it opens it again.
    this.#pty.use(openSlave(master));
    if (!hasSize) this.resize();
  }

  /** Takes over the caller's terminal. It must come before the process prints anything. */
  takeOver(): void {
    const isInteractive = isTerminal(stdin);
    if (isInteractive) this.#modes.use(makeInputRaw(stdin));
    // Exactly one terminal should add carriage returns, and none for a file or a pipe.
    this.#isOnTerminal = isInteractive && isSameFile(stat("", stdin), stat("", stdout));
    if (this.#isOnTerminal) this.#modes.use(keepNewlines(stdout));
    else keepNewlines(this.#master);
  }

  resize(): void {
    const terminal = [stdin, stdout, stderr].find(isTerminal);
    if (terminal) copyWindowSize(terminal, this.#master);
  }

  get interests(): Interest[] {
    if (!this.#isOutputOpen) return [];
    const input: Interest = this.#input.length > 0 ? [this.#master, Poll.OUT] : [stdin, Poll.IN];
    return [this.#isInputOpen ? input : [undefined, 0], [this.#output.isEmpty ? this.#master : undefined, Poll.IN]];
  }

  step([input, output]: number[]): void {
    if (input) this.#copyInput();
    if (output) this.#copyOutput();
    if (!this.#output.hasFailed) return;
    // Nobody is reading any more. Hanging up tells the process, as a closed pipe would.
    this.#isOutputOpen = false;
    this.#master.close();
  }

  #copyInput(): void {
    const isReading = this.#input.length === 0;
    const count = isReading
      ? transferBriefly("read", stdin, this.#buffer)
      : syscall("write", this.#master.number, this.#input, this.#input.length);
    if (count > 0) this.#input = isReading ? this.#buffer.slice(0, count) : this.#input.subarray(count);
    else if (count !== -Errno.EAGAIN) this.#isInputOpen = false;
  }

  /** Returns whether there was any. */
  #copyOutput(): boolean {
    const count = syscall("read", this.#master.number, this.#buffer, CHUNK_BYTES);
    if (count > 0) this.#output.write(this.#buffer.slice(0, count));
    else if (count !== -Errno.EAGAIN) this.#isOutputOpen = false;
    return count > 0;
  }

  /** Moves what the process wrote before it exited to `outputs`, and closes the pty. */
  end(): void {
    for (let chunks = 0; chunks < MAX_FINAL_CHUNKS && this.#isOutputOpen; chunks++) {
      if (!this.#copyOutput()) break;
    }
    this.#isOutputOpen = false;
    this[Symbol.dispose]();
    // The caller's terminal turns Ctrl-C into a signal again, but what is queued has its carriage returns already.
    this.#modes = new DisposableStack();
    if (this.#isOnTerminal && !this.#output.isEmpty && isTerminal(stdout)) this.#modes.use(keepNewlines(stdout));
  }

  [Symbol.dispose](): void {
    this.#modes.dispose();
    this.#pty.dispose();
  }
}
