import type { Cgroup } from "../cgroup/cgroup.ts";
import { openCgroup } from "../cgroup/open.ts";
import { BuncError } from "../errors.ts";
import { bootId } from "../linux/caller.ts";
import { liveStatus, ProcessHandle } from "../linux/process.ts";
import type { StateDirectory } from "./directory.ts";
import type { ContainerId } from "./id.ts";
import type { ContainerRecord } from "./record.ts";

export type Status = "creating" | "created" | "running" | "paused" | "stopped";

/** The state that the runtime spec defines. */
export interface OciState {
  ociVersion: string;
  id: string;
  status: Status;
  pid?: number;
  bundle: string;
  annotations?: Record<string, string>;
}

/** The config as it was at `create`, in the state directory. */
export const CONFIG_FILE = "config.json";

/** Where a created container's init waits for `start`, in the state directory. */
export const START_SOCKET = "start.sock";

/** In the state directory. If it exists, a foreground `run` writes the first process's exit status to it for `wait`. */
export const EXIT_FILE = "exit-status";

export class Container implements Disposable {
  readonly directory: StateDirectory;
  record: ContainerRecord;
  #cgroup: Cgroup | undefined;
  #isFromThisBoot: boolean | undefined;

  constructor(directory: StateDirectory, record: ContainerRecord) {
    this.directory = directory;
    this.record = record;
  }

  get id(): ContainerId {
    return this.directory.id;
  }

  /** If either boot ID was hidden, only the start times of its processes and the mark on its cgroup tell them from others. */
  get isFromThisBoot(): boolean {
    return (this.#isFromThisBoot ??= this.record.bootId === "" || [this.record.bootId, ""].includes(bootId()));
  }

  /** After a reboot the recorded cgroup is not this container's, whatever is at its path. */
  get cgroup(): Cgroup {
    const { cgroup } = this.record;
    return (this.#cgroup ??= openCgroup(this.isFromThisBoot ? cgroup : { ...cgroup, owned: false }));
  }

  /** The status is never stored. It is read from the processes, so it is true however they or a command ended. */
  status(): Status {
    if (!this.isFromThisBoot) return "stopped";
    if (this.record.creator) {
      if (liveStatus(this.record.creator)) return "creating";
      // The creator may have finished since the record was read.
      this.record = this.directory.readRecord() ?? this.record;
      if (this.record.creator) return "stopped";
    }
    const init = this.record.init && liveStatus(this.record.init);
    if (!init) return "stopped";
    if (this.cgroup.isFrozen()) return "paused";
    return init.executed || this.record.restored || this.record.isSupervised ? "running" : "created";
  }

  /** `action` completes "cannot ... a container". */
  requireStatus(action: string, ...allowed: Status[]): Status {
    const status = this.status();
    if (allowed.includes(status)) return status;
    throw this.wrongStatus(action, status);
  }

  /** Engines take "container not running" to mean that there is nothing left to stop. */
  wrongStatus(action: string, status: Status, advice?: string): BuncError {
    const message = `cannot ${action} a ${status} container${advice ? `: ${advice}` : ""}`;
    return new BuncError("wrong-state", status === "stopped" ? `container not running: ${message}` : message);
  }

  /** The container's first process, unless it has exited. */
  findInit(): ProcessHandle | undefined {
    return this.record.init && this.isFromThisBoot ? ProcessHandle.find(this.record.init) : undefined;
  }

  ociState(status: Status): OciState {
    const { ociVersion, init, bundle, annotations } = this.record;
    return { ociVersion, id: this.id, status, pid: status === "stopped" ? undefined : init?.pid, bundle, annotations };
  }

  save(changes: Partial<ContainerRecord> = {}): void {
    this.record = { ...this.record, ...changes };
    this.directory.writeRecord(this.record);
  }

  [Symbol.dispose](): void {
    this.directory[Symbol.dispose]();
  }
}
