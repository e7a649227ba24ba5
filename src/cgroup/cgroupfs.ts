/** The driver that makes a container's cgroup itself. */
import { applying, BuncError, type Log, quote } from "../errors.ts";
import { isWritable } from "../linux/files.ts";
import { cleanPath, isWithin, parentOf } from "../linux/paths.ts";
import type { CgroupEntry, CgroupLayout, CgroupRecord, CgroupRequest, NewCgroup } from "./cgroup.ts";
import { claim, isTakenOver } from "./claim.ts";
import { applyDeviceRules } from "./devices/apply.ts";
import { resolveRules, type Rule } from "./devices/rules.ts";
import { enableControllers, makeDirectories } from "./directories.ts";
import { nearestExisting } from "./empty.ts";
import { layOut, type MountedHierarchy } from "./host.ts";
import { descent, directoriesOf, isV2, v1Directory } from "./layout.ts";
import defer * as limits from "./limits/apply.ts";
import { initialSettings } from "./limits/initial.ts";
import type { Setting } from "./limits/setting.ts";
import { removeIfIdle } from "./members.ts";
import { OwnedCgroup } from "./owned.ts";

const PATH_FIELD = "linux.cgroupsPath";

/** An absolute path starts at each mount point, and any other at the caller's cgroup. `..` stops at that start. */
export function placeAt(path: string, mounts: readonly MountedHierarchy[], log: Log): CgroupLayout {
  const names = descent(cleanPath(path))!;
  if (names.length === 0 || path.includes("\n")) {
    throw new BuncError("invalid-config", `${PATH_FIELD}: ${quote(path)} is not a cgroup below where the path starts`);
  }
  if (!descent(path)) log.warn(`${PATH_FIELD}: ignoring each ".." of ${quote(path)} that climbs above its start`);
  const onlyUnified = mounts.every(({ controllers }) => controllers.length === 0);
  return layOut(mounts, ({ mountPoint, own }) => {
    // A v2 cgroup that has processes cannot pass controllers on, so the container goes beside the caller.
    const near = onlyUnified && own !== mountPoint ? parentOf(own) : own;
    return [path.startsWith("/") ? mountPoint : near, ...names].join("/");
  });
}

/** Whether the caller may make these directories and move its child into them. */
export function isPermitted(layout: CgroupLayout, mounts: readonly MountedHierarchy[]): boolean {
  if (mounts.length === 0 || !directoriesOf(layout).every((path) => isWritable(nearestExisting(path)))) return false;
  if (layout.unified === undefined) return true;
  // A move in the unified hierarchy needs write access at the common ancestor of its two ends.
  let common = mounts.at(-1)!.own;
  while (!isWithin(common, layout.unified)) common = parentOf(common);
  return isWritable(`${common}/cgroup.procs`);
}

export class NewCgroupfs extends OwnedCgroup implements NewCgroup {
  readonly #request: CgroupRequest;
  readonly #settings: readonly Setting[];
  readonly #rules: readonly Rule[];

  constructor(record: CgroupRecord, request: CgroupRequest) {
    super(record);
    const { resources = {} } = request.config.linux;
    this.#request = request;
    this.#settings = initialSettings(record, resources, request.log);
    this.#rules = resolveRules(resources.devices ?? []);
  }

  create(): CgroupEntry | undefined {
    const { record } = this;
    const made: string[] = [];
    using undo = new DisposableStack();
    // `destroy` leaves the directories above the container's, which others may have come to share.
    undo.defer(() => {
      if (!isTakenOver(record)) made.reverse().forEach((directory) => removeIfIdle(directory));
    });
    const make = (): void => {
      makeDirectories(record, this.#settings, made);
      claim(record);
      if (isV2(record)) enableControllers(record.unified, []);
    };
    applying(`${PATH_FIELD}: unable to apply cgroup configuration`, make, "cgroup-failed");
    const { log } = this.#request;
    if (this.#settings.length > 0) limits.writeAll(limits.locate(record, this.#settings, log), log);
    const isNew = made.includes(v1Directory(record, "devices") ?? record.unified ?? "");
    applyDeviceRules(record, this.#rules, isNew ? "new" : "existing", log);
    const entry = this.openEntry();
    undo.move();
    return entry;
  }
}
