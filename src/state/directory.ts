import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import {
  createFile,
  exists,
  readTextIfPresent,
  removeFile,
  removeTree,
  stat,
  swapIn,
  tryLock,
} from "../linux/files.ts";
import { retryUntil } from "../linux/poll.ts";
import { syscall, tolerating } from "../linux/syscall.ts";
import type { ContainerId } from "./id.ts";
import { type ContainerRecord, formatRecord, parseRecord } from "./record.ts";

const RECORD_FILE = "state.json";
/** The record before the last change. It has all that `delete --force` needs, should the current one be damaged. */
const PREVIOUS_FILE = "previous.json";
const LOCK_TIMEOUT_MS = 30_000;
const REMOVE_TIMEOUT_MS = 1000;
const LOCK_UN = 8;

/** One container's directory. It stays that container's even if the ID is deleted and used again meanwhile. */
export class StateDirectory implements Disposable {
  readonly id: ContainerId;
  readonly fd: Fd;
  readonly #root: Fd;

  constructor(id: ContainerId, fd: Fd, root: Fd) {
    this.id = id;
    this.fd = fd;
    this.#root = root;
  }

  /** `meanwhile` runs each time that the lock is found taken. */
  lock(meanwhile?: () => void): void {
    if (retryUntil(LOCK_TIMEOUT_MS, () => tryLock(this.fd) || (meanwhile?.(), false))) return;
    throw new BuncError(
      "timeout",
      `container ${this.id} is busy: another command has held it for ${LOCK_TIMEOUT_MS / 1000} s`,
    );
  }

  unlock(): void {
    syscall("flock", this.fd.number, LOCK_UN);
  }

  get isRemoved(): boolean {
    return stat("", this.fd).links === 0;
  }

  /** A container exists exactly while its record does. */
  get hasRecord(): boolean {
    return exists(RECORD_FILE, this.fd);
  }

  readRecord(): ContainerRecord | undefined {
    return this.#read(RECORD_FILE);
  }

  readPreviousRecord(): ContainerRecord | undefined {
    return this.#read(PREVIOUS_FILE);
  }

  #read(name: string): ContainerRecord | undefined {
    const text = readTextIfPresent(name, this.fd);
    return text === undefined ? undefined : parseRecord(text, `${this.fd.name}/${name}`);
  }

  /** The caller must hold the lock. A reader sees the old record or the new. */
  writeRecord(record: ContainerRecord): void {
    removeFile(PREVIOUS_FILE, this.fd);
    createFile(PREVIOUS_FILE, formatRecord(record), 0o600, this.fd);
    swapIn(PREVIOUS_FILE, RECORD_FILE, this.fd);
  }

  /** The caller must hold the lock, and have seen that the directory is not removed already. */
  remove(): void {
    removeFile(RECORD_FILE, this.fd);
    // Without the lock, a `start` notes its poststart hooks here, and an `exec` the config.
    const attempt = (): boolean => tolerating(["ENOTEMPTY"], () => (removeTree(this.id, this.#root), true)) ?? false;
    if (!retryUntil(REMOVE_TIMEOUT_MS, attempt)) removeTree(this.id, this.#root);
  }

  [Symbol.dispose](): void {
    this.fd.close();
  }
}
