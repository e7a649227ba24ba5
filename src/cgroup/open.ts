/** The cgroup of a container that exists, with the driver that made it. */
import { exists } from "../linux/files.ts";
import { absentCgroup } from "./absent.ts";
import type { Cgroup, CgroupRecord } from "./cgroup.ts";
import defer * as host from "./host.ts";
import { isV2 } from "./layout.ts";
import { OwnedCgroup } from "./owned.ts";
import defer * as systemd from "./systemd/driver.ts";

export function openCgroup(record: CgroupRecord): Cgroup {
  if (!record.owned) return absentCgroup(record);
  return record.unit ? new systemd.SystemdCgroup(record, record.unit) : new OwnedCgroup(record);
}

/** If a container's v2 cgroup has been removed because its first process moved out, the cgroup that it moved to. */
export function followInit(record: CgroupRecord, initPid: number): Cgroup | undefined {
  if (!record.owned || !isV2(record) || exists(record.unified)) return undefined;
  const unified = host.unifiedDirectoryOf(initPid);
  return unified === undefined ? undefined : new OwnedCgroup({ ...record, unified });
}
