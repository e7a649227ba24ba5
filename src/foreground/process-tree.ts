/** `exec --timeout` and `exec --die-with-caller`. */
import type { SubCgroups } from "../cgroup/cgroup.ts";
import { type ExecCgroup, makeExecCgroup } from "../cgroup/exec-cgroup.ts";
import { removeTreeIfIdle } from "../cgroup/members.ts";
import type { Log } from "../errors.ts";
import { Deadline } from "../linux/poll.ts";
import { identify, type ProcessHandle } from "../linux/process.ts";
import type { Process } from "../plan/types.ts";
import type { Container } from "../state/container.ts";
import { killTree, type Tree } from "./descendants.ts";
import { watchCaller, type Watcher } from "./die-with-caller.ts";
import type { Foreground } from "./foreground.ts";

/** As with timeout(1). */
const TIMED_OUT_STATUS = 124;

export interface ProcessTreeOptions {
  /** In seconds. 0 is none. */
  timeout?: number;
  dieWithCaller?: boolean;
}

/** Keeps track of a process and its descendants, from before it is forked. */
export class ProcessTree implements Disposable {
  readonly #options: ProcessTreeOptions;
  #cgroup: ExecCgroup | undefined;
  #tree: Tree | undefined;
  #watcher: Watcher | undefined;

  constructor(options: ProcessTreeOptions) {
    this.#options = options;
  }

  /** Returns where to put the process, which would otherwise go in `sub`. */
  makeCgroup(container: Container, sub: SubCgroups | undefined): SubCgroups | undefined {
    this.#cgroup = makeExecCgroup(container.cgroup.record, sub);
    return this.#cgroup?.sub ?? sub;
  }

  /** Must come before `plan` is sent to `child`. */
  track(child: ProcessHandle, plan: Process): void {
    this.#tree = { leader: identify(child.pid), cgroup: this.#cgroup?.directory };
    plan.subreaper = !this.#cgroup;
    if (!this.#options.dieWithCaller) return;
    this.#watcher = watchCaller({ tree: this.#tree });
    // This is for when the watcher is killed too. A subreaper must outlive its descendants, or they cannot be found.
    plan.dieWithParent = !plan.subreaper;
  }

  /** Returns the status for `exec` to exit with. */
  wait(foreground: Foreground, child: ProcessHandle, log: Log): number {
    const { timeout } = this.#options;
    const deadline = new Deadline(timeout ? timeout * 1000 : Infinity);
    const isInTime = foreground.forwardUntilExit(child, undefined, deadline);
    if (!isInTime && !killTree(this.#tree!)) {
      log.warn("--timeout: some processes were sent SIGKILL but have not ended yet; is the container paused?");
    }
    this.#watcher?.cancel();
    const status = child.awaitExit(0) ? foreground.reap(child) : undefined;
    foreground.drain(deadline);
    return isInTime ? status! : TIMED_OUT_STATUS;
  }

  [Symbol.dispose](): void {
    if (this.#cgroup) removeTreeIfIdle(this.#cgroup.directory);
  }
}
