import { Errno } from "./errno.ts";
import { Fd } from "./fd.ts";
import { ptr } from "./ffi.ts";
import { O, open } from "./files.ts";
import { type Interest, poll, retryUntil } from "./poll.ts";
import { isTerminationPending } from "./signals.ts";
import { check, syscall, SystemError, tolerating } from "./syscall.ts";
import { encodeText } from "./text.ts";

const AF_UNIX = 1;
export const SocketType = { STREAM: 1, DATAGRAM: 2, SEQPACKET: 5 } as const;

const SUN_PATH_BYTES = 108;
const SOL_SOCKET = 1;
const SO_SNDTIMEO = 21;
const PEER_TIMEOUT_SECONDS = 10n;
const SCM_RIGHTS = 1;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;

export function socketPair(name: string, type: number = SocketType.STREAM): [Fd, Fd] {
  const ends = new Int32Array(2);
  check(syscall("socketpair", AF_UNIX, type | O.CLOEXEC, 0, ends), "socketpair");
  return [new Fd(ends[0]!, name), new Fd(ends[1]!, name)];
}

/** Makes a socket and binds or connects it. A leading `@` in `path` names an abstract socket. */
function addressSocket(call: "bind" | "connect", path: string, name: string, type: number): Fd {
  const address = encodeText(`\x01\0${path.replace(/^@/, "\0")}`);
  const socket = new Fd(check(syscall("socket", AF_UNIX, type | O.CLOEXEC, 0), "socket"), name);
  // This bounds the wait for a listener that accepts nothing, and each later wait for one that reads nothing.
  if (call === "connect")
    syscall("setsockopt", socket.number, SOL_SOCKET, SO_SNDTIMEO, BigInt64Array.of(PEER_TIMEOUT_SECONDS, 0n), 16);
  const result = syscall(call, socket.number, address, address.length);
  if (result < 0) socket.close();
  check(result === -Errno.EAGAIN ? -Errno.ETIMEDOUT : result, call, name);
  return socket;
}

/** Connects to a Unix socket, however long its path. */
export function connect(path: string, type: number = SocketType.STREAM): Fd {
  using file = path.isWellFormed() && encodeText(path).length < SUN_PATH_BYTES ? undefined : open(path, O.PATH);
  return addressSocket("connect", file ? `/proc/self/fd/${file.number}` : path, path, type);
}

/** Makes the socket `name` in `directory`, however long the directory's path. */
export function bind(directory: Fd, name: string, type: number): Fd {
  return addressSocket("bind", `/proc/self/fd/${directory.number}/${name}`, `${directory.name}/${name}`, type);
}

export function listen(directory: Fd, name: string): Fd {
  const socket = bind(directory, name, SocketType.STREAM);
  check(syscall("listen", socket.number, 1), "listen", socket.name);
  return socket;
}

// One block holds a `struct msghdr` (7 words), its `struct iovec` (2) and its `struct cmsghdr` (2, then descriptors).
const [IOVEC_WORD, CONTROL_WORD, CONTROL_LENGTH_WORD] = [7, 9, 5];
const FIRST_FD_INDEX = 2 * (CONTROL_WORD + 2);

function messageHeader(data: Uint8Array, fdCount: number): { words: BigUint64Array; ints: Int32Array } {
  const controlWords = fdCount === 0 ? 0 : 2 + Math.ceil(fdCount / 2);
  const block = new ArrayBuffer(8 * (CONTROL_WORD + 2 + controlWords));
  const words = new BigUint64Array(block);
  const address = ptr(words);
  words[2] = BigInt(address + 8 * IOVEC_WORD);
  words[3] = 1n;
  words[4] = BigInt(address + 8 * CONTROL_WORD);
  words[CONTROL_LENGTH_WORD] = BigInt(8 * controlWords);
  words[IOVEC_WORD] = BigInt(ptr(data));
  words[IOVEC_WORD + 1] = BigInt(data.length);
  return { words, ints: new Int32Array(block) };
}

function sendMessage(socket: Fd, data: Uint8Array, fds: readonly Fd[], flags: number): number {
  const { words, ints } = messageHeader(data, fds.length);
  words[CONTROL_WORD] = BigInt(16 + 4 * fds.length);
  ints.set([SOL_SOCKET, SCM_RIGHTS, ...fds.map((fd) => fd.number)], FIRST_FD_INDEX - 2);
  return syscall("sendmsg", socket.number, words, MSG_NOSIGNAL | flags);
}

/** Sends all of `data`, which must not be empty, with `fds` attached to its first byte. */
export function send(socket: Fd, data: Uint8Array, fds: readonly Fd[] = []): void {
  const count = check(sendMessage(socket, data, fds, 0), "send to", socket.name);
  if (count < data.length) socket.write(data.subarray(count));
}

/** Like `send`, but only as much as there is room for now. Returns the count, which may be 0. */
export function trySend(socket: Fd, data: Uint8Array, fds: readonly Fd[] = []): number {
  const count = sendMessage(socket, data, fds, MSG_DONTWAIT);
  return count === -Errno.EAGAIN ? 0 : check(count, "send to", socket.name);
}

/** Reads once into `buffer`. The count is 0 at the end. */
export function receive(socket: Fd, buffer: Uint8Array, maxFds: number = 1): { count: number; fds: Fd[] } {
  const { words, ints } = messageHeader(buffer, maxFds);
  const count = check(syscall("recvmsg", socket.number, words, MSG_CMSG_CLOEXEC), "receive from", socket.name);
  const hasRights = words[CONTROL_LENGTH_WORD] !== 0n && ints[FIRST_FD_INDEX - 1] === SCM_RIGHTS;
  const fdCount = hasRights ? (Number(words[CONTROL_WORD]) - 16) / 4 : 0;
  const numbers = ints.subarray(FIRST_FD_INDEX, FIRST_FD_INDEX + fdCount);
  return { count, fds: Array.from(numbers, (number) => new Fd(number, `descriptor from ${socket.name}`)) };
}

/**
 * Connects to `path`, sends one message with one descriptor, and hangs up without waiting for a reply. It stops waiting
 * for a busy listener when `exit` reports that the process concerned has ended, or when bunc is asked to end.
 */
export function deliver(path: string, message: string, fd: Fd, exit: Interest): void {
  const waitFor = (action: string, attempt: () => boolean): void => {
    const attemptOrGiveUp = (): boolean => {
      if (attempt()) return true;
      if (poll([exit], 0)[0]) throw new SystemError(Errno.ESRCH, action, path);
      if (isTerminationPending()) throw new SystemError(Errno.EINTR, action, path);
      return false;
    };
    if (!retryUntil(Number(PEER_TIMEOUT_SECONDS) * 1000, attemptOrGiveUp)) {
      throw new SystemError(Errno.ETIMEDOUT, action, path);
    }
  };
  using owner = new DisposableStack();
  let socket: Fd | undefined;
  // Nothing can be polled for room in a listener's backlog.
  waitFor("connect", () => {
    socket = owner.use(tolerating(["ETIMEDOUT"], () => connect(path, SocketType.STREAM | O.NONBLOCK)));
    return socket !== undefined;
  });
  const data = encodeText(message);
  let sent = 0;
  waitFor("send to", () => {
    sent += trySend(socket!, data.subarray(sent), sent === 0 ? [fd] : []);
    return sent === data.length;
  });
}
