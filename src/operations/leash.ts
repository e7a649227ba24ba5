/** `exec --timeout` and `exec --die-with-caller`. */
import type { SubCgroups } from "../cgroup/cgroup.ts";
import { type Enclosure, makeEnclosure } from "../cgroup/enclosure.ts";
import { removeTreeIfIdle } from "../cgroup/members.ts";
import type { Log } from "../errors.ts";
import { Deadline } from "../linux/poll.ts";
import { identify, type ProcessHandle } from "../linux/process.ts";
import type { Process } from "../plan/types.ts";
import type { Container } from "../state/container.ts";
import type { Attendant } from "./attendant.ts";
import { endFamily, type Family } from "./descendants.ts";
import { postWarden, type Warden } from "./warden.ts";

/** As with timeout(1). */
const TIMED_OUT_STATUS = 124;

export interface LeashOptions {
  /** In seconds. 0 is none. */
  timeout?: number;
  dieWithCaller?: boolean;
}

/** Keeps track of a process and its descendants, from before it is forked. */
export class Leash implements Disposable {
  readonly #options: LeashOptions;
  #enclosure: Enclosure | undefined;
  #family: Family | undefined;
  #warden: Warden | undefined;

  constructor(options: LeashOptions) {
    this.#options = options;
  }

  /** Returns where to put the process, which would otherwise go in `sub`. */
  enclose(container: Container, sub: SubCgroups | undefined): SubCgroups | undefined {
    this.#enclosure = makeEnclosure(container.cgroup.record, sub);
    return this.#enclosure?.sub ?? sub;
  }

  /** Must come before `plan` is sent to `child`. */
  fasten(child: ProcessHandle, plan: Process): void {
    this.#family = { leader: identify(child.pid), cgroup: this.#enclosure?.directory };
    plan.subreaper = !this.#enclosure;
    if (!this.#options.dieWithCaller) return;
    this.#warden = postWarden({ family: this.#family });
    // This is for when the warden is killed too. A subreaper must outlive its descendants, or they cannot be found.
    plan.dieWithParent = !plan.subreaper;
  }

  /** Returns the status for `exec` to exit with. */
  wait(attendant: Attendant, child: ProcessHandle, log: Log): number {
    const { timeout } = this.#options;
    const deadline = new Deadline(timeout ? timeout * 1000 : Infinity);
    const isInTime = attendant.attend(child, undefined, deadline);
    if (!isInTime && !endFamily(this.#family!)) {
      log.warn("--timeout: some processes were sent SIGKILL but have not ended yet; is the container paused?");
    }
    this.#warden?.dismiss();
    const status = child.awaitExit(0) ? attendant.collect(child) : undefined;
    attendant.drain(deadline);
    return isInTime ? status! : TIMED_OUT_STATUS;
  }

  [Symbol.dispose](): void {
    if (this.#enclosure) removeTreeIfIdle(this.#enclosure.directory);
  }
}
