/** Ending a process of `exec` with all that it has started, and nothing else in the container. */
import { ifPresent, killMembers, membersOf } from "../cgroup/members.ts";
import { listDirectory, openDirectory, readTextIfPresent, writeText } from "../linux/files.ts";
import { retryUntil } from "../linux/poll.ts";
import { parseProcessStatus, ProcessHandle, type ProcessIdentity, type ProcessStatus } from "../linux/process.ts";
import { Signal } from "../linux/signals.ts";
import { tolerating } from "../linux/syscall.ts";

/** A process that is not gone by then is frozen, or stuck in the kernel. It dies when it next runs. */
const END_TIMEOUT_MS = 5000;

/** A process and its descendants. */
export interface Tree {
  leader: ProcessIdentity;
  /** A cgroup that holds just these processes. Without one, the leader must be a subreaper. */
  cgroup?: string;
}

function allProcesses(): ProcessStatus[] {
  using proc = openDirectory("/proc");
  return listDirectory(proc).flatMap(({ name }) => {
    const stat = /^\d+$/.test(name) && tolerating(["EACCES", "EPERM"], () => readTextIfPresent(`${name}/stat`, proc));
    return stat ? [parseProcessStatus(stat)] : [];
  });
}

/** What still lives of the leader's session, and all that descends from it. That leaves out the leader itself. */
function livingDescendants(leader: ProcessIdentity): ProcessStatus[] {
  const all = allProcesses();
  // A session's number is not used again while it has a member, so another process with it means there is none.
  if (all.some(({ pid, startTime }) => pid === leader.pid && startTime !== leader.startTime)) return [];
  const children = Map.groupBy(all, ({ parent }) => parent);
  const found = new Set(all.filter(({ session }) => session === leader.pid));
  for (const { pid } of found) for (const child of children.get(pid) ?? []) found.add(child);
  return [...found].filter(({ pid, exited }) => pid !== leader.pid && !exited);
}

function killByAncestry(identity: ProcessIdentity): boolean {
  using leader = ProcessHandle.find(identity);
  let emptyScans = 0;
  const isDone = retryUntil(END_TIMEOUT_MS, () => {
    // Stopped, the leader forks no more, but still adopts the children of those that are killed.
    leader?.signal(Signal.STOP);
    const living = livingDescendants(identity);
    for (const each of living) {
      using descendant = ProcessHandle.find(each);
      descendant?.signal(Signal.KILL);
    }
    // One scan can miss a process whose parent exits during it.
    emptyScans = living.length === 0 ? emptyScans + 1 : 0;
    return emptyScans === 2;
  });
  leader?.signal(Signal.KILL);
  return (leader?.awaitExit(END_TIMEOUT_MS) ?? true) && isDone;
}

function killByCgroup({ leader: identity }: Tree, cgroup: string): boolean {
  // Whichever of these the cgroup has keeps forks from outrunning the signals.
  ifPresent(() => writeText(`${cgroup}/cgroup.kill`, "1"));
  ifPresent(() => writeText(`${cgroup}/pids.max`, "0"));
  // It may have moved to another cgroup, if the container may write to its own.
  using leader = ProcessHandle.find(identity);
  leader?.signal(Signal.KILL);
  return retryUntil(END_TIMEOUT_MS, () => {
    killMembers(cgroup);
    return membersOf(cgroup).length === 0 && (leader?.awaitExit(0) ?? true);
  });
}

/** Kills them all. Returns false if any is still there at the end. */
export function killTree(tree: Tree): boolean {
  return tree.cgroup ? killByCgroup(tree, tree.cgroup) : killByAncestry(tree.leader);
}
