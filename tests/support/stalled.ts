import * as fs from "node:fs";
import { Fd } from "../../src/linux/fd.ts";
import { O, open } from "../../src/linux/files.ts";
import { isReadable, Poll, poll } from "../../src/linux/poll.ts";
import { socketPair } from "../../src/linux/socket.ts";
import { syscall } from "../../src/linux/syscall.ts";
import { keepNewlines, openSlave } from "../../src/linux/terminal.ts";
import { shell } from "./cgroups.ts";
import { eventually } from "./host.ts";

/** Two ends, of which the test reads `reader` only when it chooses to. `writer` blocks, as a caller's stdout does. */
class Ends {
  text = "";

  constructor(reader, writer) {
    this.reader = reader;
    this.writer = writer;
  }

  /** Waits until a writer has no room left. */
  fills() {
    return eventually(() => !poll([[this.writer, Poll.OUT]], 100)[0], "the reader's buffer to fill");
  }

  get isBlocking() {
    const F_GETFL = 3;
    return (syscall("fcntl", this.writer.number, F_GETFL) & O.NONBLOCK) === 0;
  }

  /** Reads until `isDone` accepts all the text so far, less the filling. */
  async readUntil(isDone) {
    const buffer = Buffer.alloc(1 << 16);
    await eventually(() => {
      for (let count = 1; count > 0 && isReadable(this.reader, 0);) {
        count = syscall("read", this.reader.number, buffer, buffer.length);
        this.text += buffer.toString("latin1", 0, Math.max(count, 0)).replaceAll("\0", "");
        this.isAtEnd = count <= 0;
      }
      return isDone(this.text);
    }, "the rest of the output");
    return this.text;
  }

  /** Reads until every other writer has closed it. */
  readAll() {
    this.writer.close();
    return this.readUntil(() => this.isAtEnd);
  }

  [Symbol.dispose]() {
    this.reader.close();
    this.writer.close();
  }
}

/** A FIFO, which has `path`. */
export function stalledPipe(box) {
  const path = box.path(`fifo-${crypto.randomUUID()}`);
  shell('mkfifo "$1"', path);
  return Object.assign(new Ends(open(path, O.NONBLOCK), open(path, O.WRONLY)), { path });
}

/** A FIFO that is filled with `filling` NULs. */
export function fullPipe(box) {
  const ends = stalledPipe(box);
  const F_GETPIPE_SZ = 1032;
  const filling = fs.writeSync(ends.writer.number, Buffer.alloc(syscall("fcntl", ends.writer.number, F_GETPIPE_SZ)));
  return Object.assign(ends, { filling });
}

export function stalledSocket() {
  return new Ends(...socketPair("stalled"));
}

export function stalledTerminal() {
  const TIOCSPTLCK = 0x40045431;
  const master = open("/dev/ptmx", O.RDWR | O.NOCTTY);
  syscall("ioctl", master.number, TIOCSPTLCK, new Int32Array(1));
  keepNewlines(master);
  return new Ends(master, openSlave(master));
}

/** A socket at `path` that accepts nothing, and has no room in its backlog. */
export function busyListener(path) {
  const [AF_UNIX, SOCK_STREAM] = [1, 1];
  const address = Buffer.from(`\x01\0${path}`);
  const sockets = new DisposableStack();
  const make = () => sockets.use(new Fd(syscall("socket", AF_UNIX, SOCK_STREAM | O.CLOEXEC, 0), path)).number;
  const listener = make();
  syscall("bind", listener, address, address.length);
  syscall("listen", listener, 0);
  syscall("connect", make(), address, address.length);
  return Object.assign(sockets, { path, acceptOne: () => sockets.use(new Fd(syscall("accept4", listener), path)) });
}
