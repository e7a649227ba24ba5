/**
 * `--die-with-caller`. A parent-death signal reaches only one process, and a set-uid program sheds it. So a second
 * bunc waits on the host for a pipe from the first to close. It lives no longer than that takes to clean up.
 */
import { removeTreeIfIdle } from "../cgroup/members.ts";
import { applying, BuncError, type Log } from "../errors.ts";
import { destroyIfPresent, killProcesses } from "../launch/teardown.ts";
import { stdin } from "../linux/fd.ts";
import { O, open, pipe, realDirectory } from "../linux/files.ts";
import { retryUntil } from "../linux/poll.ts";
import { ownProgram, spawn } from "../linux/spawn.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";
import { Store } from "../state/store.ts";
import { killTree, type Tree } from "./descendants.ts";

const EXIT_TIMEOUT_MS = 2000;

interface WatchedContainer {
  root: string;
  id: ContainerId;
  /** Tells it from a later container with the same ID. */
  created: string;
  keep: boolean;
}

type Target = { tree: Tree } | { container: WatchedContainer };

export interface Watcher {
  /** If this is not called, the watcher acts when this process ends, however it does. */
  cancel(): void;
}

export function watchCaller(target: Target): Watcher {
  return applying("--die-with-caller", () => {
    const ends = pipe();
    using reader = ends.reader;
    using nothing = open("/dev/null", O.WRONLY);
    // In a session of its own, it survives a signal to bunc's process group.
    const watcher = spawn({ ...ownProgram("warden", JSON.stringify(target)), newSession: true }, [
      [reader, 0],
      [nothing, 1],
    ]);
    return { cancel: () => watcher.discard(EXIT_TIMEOUT_MS) };
  });
}

export function watchCallerOfContainer({ store }: Runtime, { id, record }: Container, keep: boolean): Watcher {
  return watchCaller({ container: { root: realDirectory(store.path), id, created: record.created, keep } });
}

function endContainer({ root, id, created, keep }: WatchedContainer, log: Log): void {
  const store = new Store(root);
  try {
    using container = store.load(id);
    if (container.record.created !== created) return;
    if (keep) killProcesses(container);
    else destroyIfPresent({ store, log, cgroupManager: container.record.cgroup.manager }, container);
  } catch (error) {
    if (!(error instanceof BuncError && error.code === "not-found")) throw error;
  }
}

/** All that the watching process does. It shows in `ps` as `bunc-warden`. */
export function runWatcher(argument: string, log: Log): void {
  const target = JSON.parse(argument) as Target;
  stdin.readAll();
  if ("container" in target) return endContainer(target.container, log);
  const { cgroup } = target.tree;
  if (killTree(target.tree) && cgroup) retryUntil(EXIT_TIMEOUT_MS, () => removeTreeIfIdle(cgroup));
}
