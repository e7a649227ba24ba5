import type { Resources } from "../../config/resources.ts";
import type { Log } from "../../errors.ts";
import type { CgroupRecord } from "../cgroup.ts";
import defer * as limits from "./apply.ts";
import type { Setting } from "./setting.ts";

/** The settings for a new cgroup. The code for limits is loaded only if there are any. */
export function initialSettings(record: CgroupRecord, resources: Resources, log: Log): Setting[] {
  const hasLimits = Object.keys(resources).some((section) => section !== "devices");
  return hasLimits ? limits.toSettings(record, resources, "create", log) : [];
}
