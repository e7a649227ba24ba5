import type { Resources } from "../config/resources.ts";
import { applying, BuncError, type Log } from "../errors.ts";
import { O, open, openDirectory, readTextIfPresent, writeText } from "../linux/files.ts";
import { Deadline, retryUntil } from "../linux/poll.ts";
import { Signal } from "../linux/signals.ts";
import { tolerating } from "../linux/syscall.ts";
import type { Cgroup, CgroupEntry, CgroupRecord, SubCgroups } from "./cgroup.ts";
import { isTakenOver } from "./claim.ts";
import defer * as devices from "./devices/apply.ts";
import defer * as overrides from "./devices/override.ts";
import defer * as deviceRules from "./devices/rules.ts";
import type { DeviceOverride, Rule } from "./devices/rules.ts";
import { freeze, isFrozen, releaseKilled, thaw } from "./freezer.ts";
import { descend, directoriesOf, isV2, leadingDirectory, v1Directory } from "./layout.ts";
import defer * as limits from "./limits/apply.ts";
import type { Write } from "./limits/apply.ts";
import type { Setting } from "./limits/setting.ts";
import {
  awaitMembers,
  cgroupHolding,
  killMembers,
  membersOf,
  removeIfIdle,
  removeTreeIfIdle,
  signalMembers,
} from "./members.ts";

const DESTROY_TIMEOUT_MS = 10_000;

/** A container's own cgroup, reached through the cgroup filesystem. */
export class OwnedCgroup implements Cgroup {
  readonly record: CgroupRecord;

  constructor(record: CgroupRecord) {
    this.record = record;
  }

  defaultSub(initPid: number): SubCgroups | undefined {
    const { record } = this;
    if (!isV2(record) || !readTextIfPresent(`${record.unified}/cgroup.subtree_control`)?.trim()) return undefined;
    const home = cgroupHolding(record.unified, initPid);
    return home === undefined ? undefined : { "": home.slice(record.unified.length) };
  }

  openEntry(sub?: SubCgroups): CgroupEntry | undefined {
    const { hierarchies, unified } = descend(this.record, sub);
    const openAll = (): CgroupEntry => {
      using opening = new DisposableStack();
      const taskFiles = hierarchies.map(({ directory }) => opening.use(open(`${directory}/tasks`, O.WRONLY)));
      const directory = unified === undefined ? undefined : opening.use(openDirectory(unified));
      const opened = opening.move();
      return { directory, taskFiles, [Symbol.dispose]: () => opened.dispose() };
    };
    return applying("join the cgroup", openAll, "cgroup-failed");
  }

  attach(pid: number, sub?: SubCgroups): void {
    for (const directory of directoriesOf(descend(this.record, sub))) {
      applying("join the cgroup", () => writeText(`${directory}/cgroup.procs`, String(pid)), "cgroup-failed");
    }
  }

  pids(): number[] {
    return isTakenOver(this.record) ? [] : membersOf(leadingDirectory(this.record));
  }

  signalAll(signal: number): void {
    if (isTakenOver(this.record)) return;
    if (signal !== Signal.KILL) return signalMembers(leadingDirectory(this.record), signal);
    const { unified } = this.record;
    const killAtOnce = (): boolean => (writeText(`${unified}/cgroup.kill`, "1"), true);
    // A threaded cgroup has no `cgroup.kill`, and in a delegated one it may be another user's.
    const isDone = unified !== undefined && tolerating(["ENOENT", "ENODEV", "EOPNOTSUPP", "EACCES"], killAtOnce);
    if (!isDone) killMembers(leadingDirectory(this.record));
    releaseKilled(this.record);
  }

  isFrozen(): boolean {
    return isFrozen(this.record);
  }

  freeze(): void {
    applying("freeze the cgroup", () => freeze(this.record), "cgroup-failed");
  }

  thaw(): void {
    applying("thaw the cgroup", () => thaw(this.record), "cgroup-failed");
  }

  oomKills(): number {
    const v1 = v1Directory(this.record, "memory");
    const file = v1 ? `${v1}/memory.oom_control` : this.record.unified && `${this.record.unified}/memory.events`;
    return Number(/^oom_kill (\d+)$/m.exec((file && readTextIfPresent(file)) ?? "")?.[1] ?? 0);
  }

  update(resources: Resources, log: Log): void {
    const rules = resources.devices?.length ? deviceRules.resolveRules(resources.devices) : undefined;
    this.change(limits.toSettings(this.record, resources, "update", log), rules, log);
  }

  /** Applies all of the settings and rules, or none. The rules go last, since the earlier ones cannot be read back. */
  protected change(settings: readonly Setting[], rules: readonly Rule[] | undefined, log: Log): void {
    const reversals: Write[] = [];
    using undo = new DisposableStack();
    undo.defer(() => limits.rollBack(reversals, log));
    limits.writeAll(limits.locate(this.record, settings, log), log, reversals);
    if (rules) devices.applyDeviceRules(this.record, rules, "in-use", log);
    undo.move();
  }

  overrideDevice(from: DeviceOverride, to: DeviceOverride, _log: Log): boolean {
    return applying("change the device rules", () => overrides.applyOverride(this.record, from, to), "cgroup-failed");
  }

  destroy(): void {
    applying("remove the cgroup", () => this.#remove(), "cgroup-failed");
  }

  #remove(): void {
    if (isTakenOver(this.record)) return;
    const busy = directoriesOf(this.record).filter((directory) => !removeIfIdle(directory));
    if (busy.length === 0) return;
    this.signalAll(Signal.KILL);
    const deadline = new Deadline(DESTROY_TIMEOUT_MS);
    for (const directory of busy) {
      const empty = (): boolean => {
        if (isTakenOver(this.record)) return true;
        killMembers(directory);
        releaseKilled(this.record);
        awaitMembers(directory, deadline);
        return removeTreeIfIdle(directory);
      };
      if (removeTreeIfIdle(directory) || retryUntil(deadline.remainingMs, empty)) continue;
      const cause = `still has processes ${DESTROY_TIMEOUT_MS / 1000} s after SIGKILL`;
      throw new BuncError("timeout", `remove the cgroup: ${directory} ${cause}`);
    }
  }
}
