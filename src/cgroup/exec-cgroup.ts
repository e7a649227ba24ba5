/** A cgroup under a container's, which tells one process and its descendants from the others. It limits nothing. */
import { listDirectory, makeDirectory, openDirectory, readText } from "../linux/files.ts";
import { parentOf } from "../linux/paths.ts";
import { identify, liveStatus } from "../linux/process.ts";
import { tolerating } from "../linux/syscall.ts";
import type { CgroupRecord, SubCgroups } from "./cgroup.ts";
import { descend, isV2, v1Directory } from "./layout.ts";
import { removeIfIdle, removeTreeIfIdle } from "./members.ts";

export interface ExecCgroup {
  directory: string;
  /** What places a new process in it. */
  sub: SubCgroups;
}

/** An earlier exec leaves its cgroup behind if a daemon still runs there, or if that exec was killed. */
function removeAbandoned(parent: string): void {
  using directory = openDirectory(parent);
  for (const { name } of listDirectory(directory)) {
    const [, pid, startTime] = /^bunc-exec-(\d+)-(\d+)$/.exec(name) ?? [];
    if (pid && !liveStatus({ pid: Number(pid), startTime: Number(startTime) })) removeIfIdle(name, directory);
  }
}

/** Makes one under `base`, unless the container has no cgroup of its own, or that takes no children. */
export function makeExecCgroup(record: CgroupRecord, base: SubCgroups = {}): ExecCgroup | undefined {
  if (!record.owned || !(isV2(record) || v1Directory(record, "pids"))) return undefined;
  // On v1 a single hierarchy is enough, and a child in this one needs no setting up.
  const key = isV2(record) ? "" : "pids";
  const { pid, startTime } = identify("self");
  const sub = { ...base, [key]: `${base[key] ?? base[""] ?? ""}/bunc-exec-${pid}-${startTime}` };
  const layout = descend(record, sub);
  const directory = isV2(layout) ? layout.unified : v1Directory(layout, "pids")!;
  return tolerating(["EACCES", "EPERM", "EAGAIN", "EROFS", "ENOENT"], () => {
    removeAbandoned(parentOf(directory));
    if (!makeDirectory(directory, 0o755)) return undefined;
    // Beside threaded cgroups, one that is not threaded takes no processes.
    if (!isV2(layout) || readText(`${directory}/cgroup.type`) === "domain\n") return { directory, sub };
    removeTreeIfIdle(directory);
    return undefined;
  });
}
