/** `exec` with `--timeout`, `--die-with-caller` or `--caller-fd`. */
import type { SubCgroups } from "../cgroup/cgroup.ts";
import { type ExecCgroup, makeExecCgroup } from "../cgroup/exec-cgroup.ts";
import { removeTreeIfIdle } from "../cgroup/members.ts";
import type { Log } from "../errors.ts";
import { identify, type ProcessHandle } from "../linux/process.ts";
import type { Process } from "../plan/types.ts";
import type { Container } from "../state/container.ts";
import { killTree, type Tree } from "./descendants.ts";
import { watchCaller, type Watcher } from "./die-with-caller.ts";
import type { EndingOptions } from "./ending.ts";

/** Keeps track of a process and its descendants, from before it is forked. */
export class ProcessTree implements Disposable {
  readonly #options: EndingOptions;
  #cgroup: ExecCgroup | undefined;
  #tree: Tree | undefined;
  #watcher: Watcher | undefined;

  constructor(options: EndingOptions) {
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

  kill(log: Log): void {
    if (killTree(this.#tree!)) return;
    log.warn("--timeout: some processes were sent SIGKILL but have not ended yet; is the container paused?");
  }

  /** From now on, what is left of the tree may outlive this command. */
  release(): void {
    this.#watcher?.cancel();
  }

  [Symbol.dispose](): void {
    if (this.#cgroup) removeTreeIfIdle(this.#cgroup.directory);
  }
}
