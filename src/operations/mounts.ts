/** `mounts add` and `mounts remove`. */
import { checkMounts, hasOption } from "../config/mount-rules.ts";
import { Review } from "../config/problem.ts";
import { readFlagDocument, reportProblems } from "../config/read.ts";
import { type Config, type Mount, mountsSchema } from "../config/schema.ts";
import { BuncError } from "../errors.ts";
import { changeContainer, lockForChange } from "../launch/change.ts";
import { cleanPath, isWithin } from "../linux/paths.ts";
import { parseMountOptions } from "../plan/mount-options.ts";
import { type PlannedMount, planMounts } from "../plan/mounts.ts";
import type { FileId } from "../plan/types.ts";
import type { ContainerId } from "../state/id.ts";
import type { Changes } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";

/** Why a mount that `create` takes cannot be added later. */
function obstacleTo(mount: Mount): string | undefined {
  if (hasOption(mount, "remount")) return "a remount could not be taken back; remove the mount, and add it anew";
  if (hasOption(mount, "copy-symlink")) return '"copy-symlink" makes no mount';
  const isKernels = !hasOption(mount, "bind") && ["proc", "cgroup", "cgroup2"].includes(mount.type ?? "");
  if (!isKernels && cleanPath(mount.destination) !== "/proc") return undefined;
  return "only a new container can be given /proc or its cgroups, since the masks and restrictions come with them";
}

/** `mount(2)` finds the source and the target in one namespace, so even long values have to go by `fsconfig`. */
function withoutLegacy(mount: PlannedMount): PlannedMount {
  if (!("legacy" in mount.plan.source)) return mount;
  const { type, source, data } = mount.plan.source.legacy;
  const parameters = [{ key: "source", value: source }, ...parseMountOptions([data]).parameters];
  return {
    ...mount,
    plan: { ...mount.plan, source: { filesystem: { type, parameters, inheritMode: false, copyUp: false } } },
  };
}

export function addMounts(runtime: Runtime, id: ContainerId, file: string): void {
  const mounts = readFlagDocument(mountsSchema(), "mounts", file, runtime.log);
  using target = lockForChange(runtime, id);
  const { container, changes } = target;
  const config = { ...target.config, mounts };
  const review = new Review();
  checkMounts(config, review);
  mounts
    .map(obstacleTo)
    .forEach((obstacle, index) => obstacle && review.error(`mounts[${index}]`, obstacle, "unsupported"));
  reportProblems(file, review.problems, runtime.log);

  const planned = planMounts(config, container.record).map(withoutLegacy);
  const steps = planned.map(({ plan }) => ({ mount: plan }));
  changeContainer(target, steps, planned, (roots) => {
    const added = planned.map(({ plan: { destination } }, index) => ({ destination, root: roots[index]! }));
    container.save({ changes: { ...changes, mounts: [...changes.mounts, ...added] } });
  });
}

/** The changes once a mount has gone. If it is one that was added, the container may have moved it to `path`. */
function without(
  { mounts, removed, devices }: Changes,
  config: Config,
  path: string,
  { device, inode }: FileId,
): Changes {
  const same = mounts.filter(({ root }) => root.device === device && root.inode === inode);
  const isConfigured = config.mounts.some(({ destination }) => cleanPath(destination) === path);
  const added = same.findLast(({ destination }) => destination === path) ?? (isConfigured ? undefined : same.at(-1));
  // What was mounted in it goes with it.
  const first = added ? mounts.indexOf(added) : 0;
  const rest = mounts.filter(
    ({ destination }, index) => index < first || !isWithin(added?.destination ?? path, destination),
  );
  return { mounts: rest, removed: added ? removed : [...removed, path], devices };
}

export function removeMounts(runtime: Runtime, id: ContainerId, file: string): void {
  const listed = readFlagDocument(mountsSchema(), "mounts", file, runtime.log).map(({ destination }, index) => {
    const path = cleanPath(destination);
    return { field: `mounts[${index}] (${path})`, path };
  });
  using target = lockForChange(runtime, id);
  const { container, changes } = target;
  const refused = listed.find(({ path }) => path === "/" || path === "/proc");
  if (refused) throw new BuncError("invalid-config", `${file}: ${refused.field}: cannot be removed`);

  // A mount goes before the one that it is in, so that the file of `mounts add` serves here too.
  const deepestFirst = listed.toSorted((a, b) => b.path.length - a.path.length);
  const stacks = Map.groupBy(changes.mounts, ({ destination }) => destination);
  const steps = deepestFirst.map(({ field, path }) => ({
    unmount: { field, path, root: stacks.get(path)?.pop()?.root },
  }));
  changeContainer(target, steps, [], (roots) => {
    container.save({
      changes: roots.reduce(
        (rest, root, index) => without(rest, target.config, deepestFirst[index]!.path, root),
        changes,
      ),
    });
  });
}
