/** The plan for a process, which is the same for a container's first and for those of `exec`. */
import { keepsOriginalGroups } from "../config/annotations.ts";
import type { Process as ConfigProcess } from "../config/process.ts";
import type { Config } from "../config/schema.ts";
import type { Log } from "../errors.ts";
import {
  IO_PRIORITY_CLASSES,
  MEMORY_POLICY_FLAGS,
  MEMORY_POLICY_MODES,
  parseNumberList,
  PERSONALITIES,
  RLIMITS,
  SCHEDULER_FLAGS,
  SCHEDULER_POLICIES,
} from "../linux/process-attributes.ts";
import { planCapabilities } from "./capabilities.ts";
import type { Filter, Process, ProcWrite, Rlimit, Scheduler, Setting } from "./types.ts";

/** What the host and the command line contribute. */
export interface ProcessHost {
  grantableCapabilities: bigint;
  /** The process's user namespace denies `setgroups`. */
  groupsAreFixed: boolean;
  inspectable: boolean;
  /** The container's ID, if it has a session keyring of its own. */
  keyringFor?: string;
  /** `--console` */
  existingTerminal?: string;
  filter?: Filter;
  log: Log;
}

export function setting<T>(field: string, value: T | undefined): Setting<T> | undefined {
  return value === undefined ? undefined : { field, value };
}

function flagBits<T extends string>(table: Record<T, number>, names: readonly T[]): number {
  return names.reduce((bits, name) => bits | table[name], 0);
}

/** Of two limits of one type, the last counts. */
export function planRlimits(process: ConfigProcess): Rlimit[] {
  const limits = (process.rlimits ?? []).map(({ type, soft, hard }, index) => ({
    field: `process.rlimits[${index}] (${type})`,
    resource: RLIMITS[type],
    soft: String(soft),
    hard: String(hard),
  }));
  return [...new Map(limits.map((limit) => [limit.resource, limit])).values()];
}

export function planAffinity(process: ConfigProcess, stage: "initial" | "final"): Setting<number[]> | undefined {
  const cpus = parseNumberList(process.execCPUAffinity?.[stage] ?? "")!;
  return cpus.length > 0 ? { field: `process.execCPUAffinity.${stage}`, value: cpus } : undefined;
}

/** Writes that a fork passes on, and that need the caller's privileges or must precede the keyring. */
export function planEarlyWrites({ oomScoreAdj, selinuxLabel }: ConfigProcess): ProcWrite[] {
  const writes: ProcWrite[] = [];
  if (oomScoreAdj !== undefined) {
    writes.push({ field: "process.oomScoreAdj", path: "self/oom_score_adj", value: String(oomScoreAdj) });
  }
  if (selinuxLabel)
    writes.push({ field: `process.selinuxLabel (${selinuxLabel})`, path: "self/attr/keycreate", value: selinuxLabel });
  return writes;
}

/** Writes that set the security label that the next `execve` takes. */
export function planLabelWrites({ apparmorProfile, selinuxLabel }: ConfigProcess): ProcWrite[] {
  const writes: ProcWrite[] = [];
  if (apparmorProfile) {
    writes.push({
      field: `process.apparmorProfile (${apparmorProfile})`,
      path: "self/attr/apparmor/exec",
      value: `exec ${apparmorProfile}`,
    });
  }
  if (selinuxLabel)
    writes.push({ field: `process.selinuxLabel (${selinuxLabel})`, path: "self/attr/exec", value: selinuxLabel });
  return writes;
}

/** Of entries with the same name only the last is kept. An empty `HOME` counts as none. */
export function planEnvironment(entries: readonly string[]): { env: string[]; homeFromPasswd: boolean } {
  const byName = new Map<string, string>();
  for (const entry of entries) {
    const name = entry.slice(0, entry.indexOf("="));
    byName.delete(name);
    byName.set(name, entry);
  }
  if (byName.get("HOME") === "HOME=") byName.delete("HOME");
  return { env: [...byName.values()], homeFromPasswd: !byName.has("HOME") };
}

function planGroups({ user }: ConfigProcess, config: Config, host: ProcessHost): Setting<number[]> | undefined {
  const field = "process.user.additionalGids";
  if (keepsOriginalGroups(config)) return undefined;
  if (!host.groupsAreFixed) return { field, value: user.additionalGids };
  if (user.additionalGids.some((gid) => gid !== user.gid)) {
    host.log.warn(`${field}: ignored, since the user namespace denies setgroups; map a range from /etc/subgid`);
  }
  return undefined;
}

function planScheduler(scheduler: NonNullable<ConfigProcess["scheduler"]>): Scheduler {
  return {
    policy: SCHEDULER_POLICIES[scheduler.policy],
    flags: flagBits(SCHEDULER_FLAGS, scheduler.flags),
    nice: scheduler.nice,
    priority: scheduler.priority,
    runtime: String(scheduler.runtime),
    deadline: String(scheduler.deadline),
    period: String(scheduler.period),
  };
}

export function planProcess(process: ConfigProcess, config: Config, host: ProcessHost): Process {
  const { user, consoleSize, scheduler, ioPriority } = process;
  const { personality, memoryPolicy } = config.linux;
  const { env, homeFromPasswd } = planEnvironment(process.env);
  const size =
    consoleSize?.height && consoleSize.width ? { rows: consoleSize.height, columns: consoleSize.width } : undefined;
  const IOPRIO_CLASS_SHIFT = 13;
  return {
    args: { field: "process.args[0]", value: process.args },
    env,
    homeFromPasswd,
    cwd: { field: "process.cwd", value: process.cwd },
    user: { field: `process.user (${user.uid}:${user.gid})`, value: { uid: user.uid, gid: user.gid } },
    groups: planGroups(process, config, host),
    umask: user.umask ?? 0o022,
    capabilities: {
      field: "process.capabilities",
      value: planCapabilities(process.capabilities, host.grantableCapabilities, host.log),
    },
    rlimits: planRlimits(process),
    noNewPrivileges: process.noNewPrivileges ?? false,
    inspectable: host.inspectable,
    terminal: setting("process.terminal", process.terminal ? { existing: host.existingTerminal, size } : undefined),
    keyring: setting("process", host.keyringFor && `_ses.${host.keyringFor}`),
    // The caller may be pinned to a few CPUs, as systemd services often are. The container is not the caller.
    affinity: { field: "process", value: [] },
    scheduler: setting("process.scheduler", scheduler && planScheduler(scheduler)),
    ioPriority: setting(
      "process.ioPriority",
      ioPriority && (IO_PRIORITY_CLASSES[ioPriority.class] << IOPRIO_CLASS_SHIFT) | ioPriority.priority,
    ),
    personality: setting("linux.personality", personality && PERSONALITIES[personality.domain]),
    memoryPolicy: setting(
      "linux.memoryPolicy",
      memoryPolicy && {
        mode: MEMORY_POLICY_MODES[memoryPolicy.mode] | flagBits(MEMORY_POLICY_FLAGS, memoryPolicy.flags),
        nodes: parseNumberList(memoryPolicy.nodes)!,
      },
    ),
    filter: setting("linux.seccomp", host.filter),
  };
}
