import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { listDirectory, makeDirectories, makeDirectory, O, open, openDirectory, stat } from "../linux/files.ts";
import { tolerating } from "../linux/syscall.ts";
import { Container } from "./container.ts";
import { StateDirectory } from "./directory.ts";
import { type ContainerId, isContainerId } from "./id.ts";
import defer * as otherRuntime from "./other-runtime.ts";
import { defaultRoot } from "./root.ts";

/** Each retry means that another command created and deleted the same ID meanwhile. */
const MAX_CLAIM_TRIES = 100;

/** The sticky bit marks a directory as bunc's from the instant that it is made, before any file is in it. */
const MARK = 0o1000;

export function notFound(id: string): BuncError {
  return new BuncError("not-found", `container does not exist: ${id}`);
}

function alreadyExists(detail: string): BuncError {
  return new BuncError("already-exists", `container with given ID already exists: ${detail}`);
}

/** The state root: a directory for each container. Names that start with `@` are not containers. */
export class Store {
  #path: string | undefined;
  #root: Fd | undefined;
  /** The user named it, so if it is missing that may be a typing mistake. */
  readonly #isChosen: boolean;

  constructor(chosenPath: string | undefined) {
    this.#path = chosenPath;
    this.#isChosen = chosenPath !== undefined;
  }

  get path(): string {
    return (this.#path ??= defaultRoot());
  }

  #openRoot(): Fd | undefined {
    return (this.#root ??= tolerating(["ENOENT"], () => openDirectory(this.path)));
  }

  ids(): ContainerId[] {
    using root = tolerating(this.#isChosen ? [] : ["ENOENT"], () => openDirectory(this.path));
    const names = root ? listDirectory(root).flatMap(({ name, isDirectory }) => (isDirectory ? [name] : [])) : [];
    return names.filter(isContainerId).sort();
  }

  /** Every command comes to a container through this, so none can lock, change or remove another runtime's. */
  directory(id: ContainerId): StateDirectory | undefined {
    const root = this.#openRoot();
    using undo = new DisposableStack();
    const fd = undo.use(root && tolerating(["ENOENT"], () => open(id, O.DIRECTORY | O.NOFOLLOW, 0, root)));
    if (!root || !fd) return undefined;
    if (!(stat("", fd).permissions & MARK)) otherRuntime.refuseOtherRuntime(id, fd);
    undo.move();
    return new StateDirectory(id, fd, root);
  }

  /** The container as it is now. Nothing stops another command from changing it. */
  load(id: ContainerId): Container {
    return this.#open(id, () => {});
  }

  /** The container, locked until it is disposed of. */
  lock(id: ContainerId): Container {
    return this.#open(id, (directory) => directory.lock());
  }

  #open(id: ContainerId, prepare: (directory: StateDirectory) => void): Container {
    using undo = new DisposableStack();
    const directory = undo.use(this.directory(id));
    if (directory) prepare(directory);
    const record = directory?.readRecord();
    if (!directory || !record) throw notFound(id);
    undo.move();
    return new Container(directory, record);
  }

  #directoryToClaim(id: ContainerId): StateDirectory | undefined {
    try {
      return this.directory(id);
    } catch (error) {
      if (!(error instanceof BuncError && error.code === "other-runtime")) throw error;
      throw alreadyExists(error.message);
    }
  }

  /** An empty, locked directory for a new container. Of any number of commands that race for an ID, one gets it. */
  claim(id: ContainerId): StateDirectory {
    if (!this.#openRoot()) makeDirectories(this.path, 0o700);
    const root = (this.#root ??= openDirectory(this.path));
    for (let tries = 0; tries < MAX_CLAIM_TRIES; tries++) {
      const isNew = makeDirectory(id, MARK | 0o700, root);
      using undo = new DisposableStack();
      const directory = undo.use(this.#directoryToClaim(id));
      if (!directory) continue;
      if (!isNew && directory.hasRecord) break;
      directory.lock();
      if (directory.hasRecord) break;
      if (directory.isRemoved) continue;
      if (isNew) {
        undo.move();
        return directory;
      }
      // A command was killed before it wrote the record, or after it removed it.
      directory.remove();
    }
    throw alreadyExists(id);
  }
}
