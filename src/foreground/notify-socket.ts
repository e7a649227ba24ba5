/**
 * Passes a container's sd_notify(3) readiness on to the service manager at `NOTIFY_SOCKET`. The container never gets
 * the manager's own socket, through which it could name any process of the host as the service's main one.
 */
import type { Config } from "../config/schema.ts";
import { applying, type Log } from "../errors.ts";
import { Errno } from "../linux/errno.ts";
import type { Fd } from "../linux/fd.ts";
import { changeMode, exists, makeDirectory, openDirectory, pathOf, pipe, removeFile } from "../linux/files.ts";
import { Deadline, type Interest, isReadable, Poll, poll } from "../linux/poll.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { bind, connect, SocketType, trySend } from "../linux/socket.ts";
import { syscall, SystemError, tolerating } from "../linux/syscall.ts";
import { decodeText, encodeText } from "../linux/text.ts";
import type { Container } from "../state/container.ts";

const VARIABLE = "NOTIFY_SOCKET";
const [DIRECTORY, SOCKET, MOUNT_POINT] = ["notify", "notify.sock", "/run/notify"];

/** systemd reads no longer message. */
const MAX_MESSAGE_BYTES = 4096;

/** Above the length of a socket's queue, so that one call empties it but a flood cannot hold the caller. */
const MAX_MESSAGES_AT_ONCE = 1024;

/** As long as systemd-notify(1) waits. */
const MANAGER_TIMEOUT_MS = 5000;

/** Once the container's process has exited, the wait for the manager keeps it from being reaped. */
const MANAGER_TIMEOUT_AFTER_EXIT_MS = 500;

/** Adds to `config` the directory that the socket will be in. The command that starts the container makes the socket. */
export function offerNotifySocket({ directory }: Container, config: Config): void {
  const source = applying(VARIABLE, () => {
    makeDirectory(DIRECTORY, 0o755, directory.fd);
    changeMode(DIRECTORY, 0o755, directory.fd);
    return `${pathOf(directory.fd)}/${DIRECTORY}`;
  });
  const options = ["bind", "ro", "nosuid", "nodev", "noexec"];
  config.mounts.push({ destination: MOUNT_POINT, source, options, uidMappings: [], gidMappings: [] });
  config.process?.env.push(`${VARIABLE}=${MOUNT_POINT}/${SOCKET}`);
}

/** Adds to a saved `config` what `offerNotifySocket` added at `create`, if it did. */
export function recallNotifySocket(container: Container, config: Config): void {
  if (exists(DIRECTORY, container.directory.fd)) offerNotifySocket(container, config);
}

export class NotifyProxy implements Disposable {
  /** Readable when the container has sent something. */
  readonly fd: Fd;
  readonly #log: Log;
  #manager: Fd | undefined;
  /** The messages for which the manager has had no room yet. */
  #unsent: { text: string; fds?: Fd[] }[] = [];

  private constructor(fd: Fd, log: Log) {
    this.fd = fd;
    this.#log = log;
  }

  /** Returns `undefined` for a container that was not offered the socket. It must come before the program starts. */
  static open({ directory }: Container, log: Log): NotifyProxy | undefined {
    return applying(VARIABLE, () => {
      using home = tolerating(["ENOENT"], () => openDirectory(DIRECTORY, directory.fd));
      if (!home) return undefined;
      // A `start` that was killed may have left one.
      removeFile(SOCKET, home);
      const socket = bind(home, SOCKET, SocketType.DATAGRAM);
      changeMode(SOCKET, 0o666, home);
      return new NotifyProxy(socket, log);
    });
  }

  /** Reads what has come, and tells whether it says that the container is ready. */
  #takeReady(): boolean {
    const buffer = new Uint8Array(MAX_MESSAGE_BYTES);
    let isReady = false;
    for (let count = 0; count < MAX_MESSAGES_AT_ONCE && isReadable(this.fd, 0); count++) {
      const lines = decodeText(buffer.subarray(0, this.fd.read(buffer))).split("\n");
      isReady ||= lines.includes("READY=1");
    }
    return isReady;
  }

  /** The container is running by now, so a manager that cannot be told is no reason to fail. */
  #warnIfFails(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      this.#unsent = [];
      this.#log.warn(`${VARIABLE}: ${error.message}`);
      this.#log.flush();
    }
  }

  #queueReady(mainPid: number): void {
    this.#manager?.close();
    this.#manager = connect(process.env[VARIABLE]!, SocketType.DATAGRAM);
    this.#unsent = [{ text: "READY=1\n" }, { text: `MAINPID=${mainPid}\n` }];
  }

  /** Sends what the manager has room for, and tells whether that was all. */
  #sendQueued(): boolean {
    for (let message; (message = this.#unsent[0]); this.#unsent.shift()) {
      if (trySend(this.#manager!, encodeText(message.text), message.fds) === 0) return false;
    }
    return true;
  }

  /** The manager's socket, while `forward` has more to send once that is writable. */
  get busyManager(): Fd | undefined {
    return this.#unsent.length > 0 ? this.#manager : undefined;
  }

  /** For a command that stays in the foreground, and so is the service's main process itself. It never waits. */
  forward(): void {
    this.#warnIfFails(() => {
      if (this.#takeReady() && !this.busyManager) this.#queueReady(syscall("getpid"));
      this.#sendQueued();
    });
  }

  /** For when the process has been reaped. */
  stopForwarding(): void {
    this.#warnIfFails(() => {
      const hasRoom = (): boolean => poll([[this.#manager, Poll.OUT]], MANAGER_TIMEOUT_AFTER_EXIT_MS)[0] !== 0;
      while (!this.#sendQueued())
        if (!hasRoom()) throw new SystemError(Errno.ETIMEDOUT, "send to", this.#manager!.name);
    });
  }

  #announce(init: ProcessHandle): void {
    this.#queueReady(init.pid);
    const manager = this.#manager!;
    const deadline = new Deadline(MANAGER_TIMEOUT_MS);
    const waitFor = (interest: Interest, action: string): void => {
      const [isDone, exited] = poll([interest, [init.fd, Poll.IN]], deadline.remainingMs);
      if (isDone || (exited && poll([interest], MANAGER_TIMEOUT_AFTER_EXIT_MS)[0])) return;
      throw new SystemError(Errno.ETIMEDOUT, action, manager.name);
    };
    // systemd cannot tell whose a message is once its sender has exited. It closes the pipe when it has read ours.
    const ends = pipe();
    using reader = ends.reader;
    using writer = ends.writer;
    this.#unsent.push({ text: "BARRIER=1", fds: [writer] });
    while (!this.#sendQueued()) waitFor([manager, Poll.OUT], "send to");
    writer.close();
    waitFor([reader, Poll.IN], "wait for");
  }

  /** Waits until the container is ready, and makes `init` the service's main process; or until `init` exits. */
  awaitReady(init: ProcessHandle): void {
    for (;;) {
      const [, exited] = poll([this.fd, init.fd].map((fd) => [fd, Poll.IN]));
      if (this.#takeReady()) return this.#warnIfFails(() => this.#announce(init));
      if (exited) return;
    }
  }

  [Symbol.dispose](): void {
    this.fd.close();
    this.#manager?.close();
  }
}
