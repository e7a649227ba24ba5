/** `files put` and `files get`. The container may have made any part of a path a link, so none is followed. */
import { hostId, parseIdMap } from "../config/id-mappings.ts";
import { applying, BuncError } from "../errors.ts";
import { savedConfig } from "../launch/saved-config.ts";
import { isUnprivileged } from "../linux/caller.ts";
import { type Fd, stdin, stdout } from "../linux/fd.ts";
import {
  changeMode,
  changeOwner,
  FileType,
  makeDirectory,
  O,
  open,
  openConfined,
  readText,
  removeFile,
  Resolve,
  stat,
} from "../linux/files.ts";
import { lastNameOf, parentOf } from "../linux/paths.ts";
import { hasErrno, tolerating } from "../linux/syscall.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

interface View {
  container: Container;
  pid: number;
  root: Fd;
}

function inContainer({ store }: Runtime, id: ContainerId, path: string, action: (view: View) => void): void {
  using container = store.load(id);
  container.requireStatus("copy a file of", "created", "running", "paused");
  using init = container.findInit();
  using root = init && tolerating(["ENOENT"], () => open(`/proc/${init.pid}/root`, O.PATH | O.DIRECTORY).named(""));
  // If the process is still there, the pid has meant no other in between.
  if (!root || init!.awaitExit(0)) throw container.wrongStatus("copy a file of", "stopped");
  const refusingLinks = (): void => {
    try {
      action({ container, pid: init!.pid, root });
    } catch (error) {
      throw hasErrno(error, "ELOOP")
        ? new BuncError("file-failed", `${path}: a part of the path is a symbolic link`)
        : error;
    }
  };
  applying("files", refusingLinks, "file-failed");
}

function find(root: Fd, path: string, flags: number = 0): Fd {
  return openConfined(root, path.slice(1) || ".", O.PATH | flags, Resolve.IN_ROOT | Resolve.NO_SYMLINKS);
}

/** To open a FIFO or a device could block, or have effects. */
function requireRegular(file: Fd, path: string): void {
  if (stat("", file).type !== FileType.REGULAR) throw new BuncError("file-failed", `${path} is not a regular file`);
}

function copy(source: Fd, destination: Fd): void {
  const buffer = new Uint8Array(1 << 16);
  for (let count; (count = source.read(buffer)) > 0;) destination.write(buffer.subarray(0, count));
}

/** Returns a function that gives a new file to the container's user. An ordinary user's files are that already. */
function givingToUser({ container, pid }: View): (file: Fd, mode: number) => void {
  const user = savedConfig(container).process?.user;
  const [uid, gid] = (["uid", "gid"] as const).map((kind) =>
    hostId(parseIdMap(readText(`/proc/${pid}/${kind}_map`)), user?.[kind] ?? 0),
  );
  return (file, mode) => {
    if (!isUnprivileged()) changeOwner("", uid ?? -1, gid ?? -1, file);
    changeMode(`/proc/self/fd/${file.number}`, mode);
  };
}

/** Writes stdin to `path`, which must be clean, and makes the directories above it. */
export function putFile(runtime: Runtime, id: ContainerId, path: string, mode: number): void {
  inContainer(runtime, id, path, (view) => {
    const give = givingToUser(view);
    const directoryAt = (place: string): Fd => {
      const existing = tolerating(["ENOENT"], () => find(view.root, place, O.DIRECTORY));
      if (existing) return existing;
      using parent = directoryAt(parentOf(place));
      const isNew = makeDirectory(lastNameOf(place), 0o700, parent);
      const made = openConfined(parent, lastNameOf(place), O.PATH | O.DIRECTORY, Resolve.BENEATH | Resolve.NO_SYMLINKS);
      if (isNew) give(made, 0o755);
      return made;
    };
    using directory = directoryAt(parentOf(path));
    using existing = tolerating(["ENOENT"], () => find(view.root, path));
    // A new file has none of the old one's other names or set-uid bit.
    if (existing) requireRegular(existing, path);
    if (existing) removeFile(lastNameOf(path), directory);
    using file = open(lastNameOf(path), O.WRONLY | O.CREAT | O.EXCL, 0o600, directory);
    using undo = new DisposableStack();
    undo.defer(() => removeFile(lastNameOf(path), directory));
    copy(stdin, file);
    give(file, mode);
    undo.move();
  });
}

/** Copies the file at `path`, which must be clean, to stdout. */
export function getFile(runtime: Runtime, id: ContainerId, path: string): void {
  inContainer(runtime, id, path, ({ root }) => {
    using handle = find(root, path);
    requireRegular(handle, path);
    using file = open(`/proc/self/fd/${handle.number}`, O.RDONLY | O.NONBLOCK).named(path);
    copy(file, stdout);
  });
}
