/** Whether the caller can have the cgroup and the limits that a config asks for. */
import type { CgroupLayout, CgroupRecord } from "../../cgroup/cgroup.ts";
import { isPermitted } from "../../cgroup/cgroupfs.ts";
import { chooseCgroup } from "../../cgroup/choose.ts";
import { toDeviceList } from "../../cgroup/devices/list.ts";
import { resolveRules } from "../../cgroup/devices/rules.ts";
import { controllersOf } from "../../cgroup/directories.ts";
import { findHierarchies, STANDARD_ROOT } from "../../cgroup/host.ts";
import { isV2, v1Directory } from "../../cgroup/layout.ts";
import { initialSettings } from "../../cgroup/limits/initial.ts";
import { controllerOf, type Setting } from "../../cgroup/limits/setting.ts";
import { withLinux } from "../../config/partial.ts";
import type { Review } from "../../config/problem.ts";
import type { Resources } from "../../config/resources.ts";
import type { Config } from "../../config/schema.ts";
import type { Log } from "../../errors.ts";
import { isWritable } from "../../linux/files.ts";
import { parentOf } from "../../linux/paths.ts";
import { identify } from "../../linux/process.ts";
import { isRootless, type Runtime } from "../../state/runtime.ts";
import { dryRun } from "./dry-run.ts";

export const DELEGATION_ADVICE =
  'have systemd delegate it, with "Delegate=cpu cpuset io memory pids" in a drop-in for user@.service';

/** Where a container would go with the global flags and this config. Nothing is made. */
export function proposeCgroup(runtime: Runtime, config: Config, log: Log): CgroupRecord {
  const creator = identify("self");
  const request = { manager: runtime.cgroupManager, id: `bunc-preflight-${creator.pid}`, creator, config, log };
  return chooseCgroup({ ...request, rootless: isRootless(runtime) }).record;
}

/** systemd makes its units' cgroups itself. */
export function mayEnter(record: CgroupRecord): boolean {
  return record.manager === "systemd" || isPermitted(record, findHierarchies());
}

/** On v2, those of the highest cgroup above the container's that the caller may pass them down from. */
export function usableControllers(layout: CgroupLayout): string[] {
  if (!isV2(layout)) return layout.hierarchies.flatMap(({ controllers }) => controllers);
  let highest: string | undefined;
  for (let level = layout.unified; level.startsWith(STANDARD_ROOT); level = parentOf(level)) {
    if (isWritable(`${level}/cgroup.subtree_control`)) highest = level;
  }
  return highest === undefined ? [] : controllersOf(highest);
}

function checkControllers(record: CgroupRecord, settings: readonly Setting[], review: Review): void {
  const usable = ["cgroup", ...usableControllers(record)];
  const canApply = (wanted: Setting): boolean =>
    usable.includes(controllerOf(wanted)) || (wanted.otherwise !== undefined && canApply(wanted.otherwise));
  for (const wanted of settings.filter((each) => !each.optional && !canApply(each))) {
    const controller = controllerOf(wanted);
    let cause = isV2(record) ? "is not available on this host" : "is not mounted";
    if (isV2(record) && controllersOf(STANDARD_ROOT).includes(controller)) {
      cause = `is not delegated to this user; ${DELEGATION_ADVICE}`;
    }
    const message = `the ${controller} cgroup controller ${cause}`;
    review.problems.push({ path: wanted.field, message, code: "unsupported", warning: wanted.bestEffort });
  }
}

function checkSection(runtime: Runtime, config: Config, resources: Resources, review: Review, log: Log): void {
  const record = proposeCgroup(runtime, withLinux(config, { resources }), log);
  if (!record.owned) return;
  if (!mayEnter(record)) {
    const advice = record.rootless ? "; an ordinary user needs --systemd-cgroup, or a delegated cgroup" : "";
    return review.error("linux.cgroupsPath", `the caller may not make or enter this cgroup${advice}`, "cgroup-failed");
  }
  checkControllers(record, initialSettings(record, resources, log), review);
  if (resources.devices && v1Directory(record, "devices") !== undefined) toDeviceList(resolveRules(resources.devices));
}

/** A section at a time, since the first fault ends each try. */
export function checkCgroup(runtime: Runtime, config: Config, review: Review): void {
  const check = (resources: Resources): void =>
    dryRun(review, "linux.cgroupsPath", (log) => checkSection(runtime, config, resources, review, log));
  check({});
  review.each(
    () => Object.keys(config.linux.resources ?? {}) as (keyof Resources)[],
    (section) => check({ [section]: config.linux.resources![section] }),
  );
}
