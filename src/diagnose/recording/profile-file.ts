/** The file of a recorded profile. Any number of recorders may be extending it at once. */
import { formatJson, parseJson } from "../../config/json.ts";
import { parseDocument, readDocument } from "../../config/read.ts";
import { seccompSchema } from "../../config/seccomp.ts";
import { BuncError } from "../../errors.ts";
import type { Fd } from "../../linux/fd.ts";
import {
  FileType,
  isWritable,
  O,
  open,
  openDirectory,
  pathOf,
  realDirectory,
  replaceFile,
  stat,
  tryLock,
} from "../../linux/files.ts";
import { lastNameOf, parentOf } from "../../linux/paths.ts";
import { retryUntil } from "../../linux/poll.ts";
import { mayProceed } from "../../linux/seccomp.ts";
import { tolerating } from "../../linux/syscall.ts";
import { EMPTY_PROFILE, type Profile } from "./profile.ts";

const LOCK_TIMEOUT_MS = 5000;

export class ProfileFile implements Disposable {
  readonly #directory: Fd;
  readonly #name: string;

  /** The container may be able to write to the directory, so `path` is followed now and never again. */
  constructor(path: string) {
    using existing = tolerating(["ENOENT"], () => open(path, O.PATH));
    const real = existing ? pathOf(existing) : path;
    this.#directory = openDirectory(realDirectory(parentOf(real)));
    this.#name = lastNameOf(real);
  }

  get path(): string {
    return `${this.#directory.name.replace(/\/$/, "")}/${this.#name}`;
  }

  /** Throws unless `extend` can be expected to work. */
  check(): void {
    this.#read();
    if (!isWritable(".", this.#directory)) throw new BuncError("usage", `${this.#directory.name} is not writable`);
  }

  #read(): { profile: Profile; mode: number } {
    using handle = tolerating(["ENOENT"], () => open(this.#name || ".", O.PATH | O.NOFOLLOW, 0, this.#directory));
    if (!handle) return { profile: EMPTY_PROFILE, mode: 0o666 };
    const { type, permissions: mode } = stat("", handle);
    if (type !== FileType.REGULAR) throw new BuncError("usage", `${this.path} is not a regular file`);
    using file = open(`/proc/self/fd/${handle.number}`).named(this.path);
    const bytes = readDocument(file);
    if (bytes.length === 0) return { profile: EMPTY_PROFILE, mode };
    const { defaultAction } = parseDocument(seccompSchema(), bytes, this.path);
    if (mayProceed(defaultAction)) {
      throw new BuncError("usage", `${this.path} is no allow-list: its defaultAction is ${defaultAction}`);
    }
    return { profile: parseJson(bytes) as Profile, mode };
  }

  extend(change: (profile: Profile) => Profile): void {
    using lock = openDirectory(".", this.#directory);
    if (!retryUntil(LOCK_TIMEOUT_MS, () => tryLock(lock)))
      throw new BuncError("timeout", `${this.#directory.name} stays locked`);
    const { profile, mode } = this.#read();
    replaceFile(this.#name, `${formatJson(change(profile), 2)}\n`, mode, this.#directory);
  }

  [Symbol.dispose](): void {
    this.#directory.close();
  }
}
