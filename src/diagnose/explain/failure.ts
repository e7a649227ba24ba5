/** Adds the cause, or the cure, to a failure that the init reports. Nothing loads this until there is one. */
import { hookKindOf } from "../../config/hooks.ts";
import type { Process } from "../../config/process.ts";
import type { Config } from "../../config/schema.ts";
import { BuncError } from "../../errors.ts";
import { initError } from "../../init/failure.ts";
import type { Failure } from "../../init/protocol.ts";
import { Errno } from "../../linux/errno.ts";
import { readText } from "../../linux/files.ts";
import { parseNumberList } from "../../linux/process-attributes.ts";
import { requiredStatusField } from "../../linux/process.ts";
import { explainProgram, explainSearch } from "./program.ts";
import { Access, ifVisible, View } from "./view.ts";

export interface FailureContext {
  config: Config;
  process: Process | undefined;
  /** The process that failed. It stays as it is until its channel is drained. */
  pid: number;
  /** The container's first process. An ordinary user may not look into the one that failed, which is not dumpable. */
  initPid?: number;
}

/** The container's files. Until the init has entered the root, that is its working directory. */
function containerView({ pid, initPid }: FailureContext, link: "root" | "cwd"): View | undefined {
  const through = (owner: number): View | undefined => ifVisible(() => new View(`/proc/${owner}/${link}`, pid));
  return through(pid) ?? (initPid !== undefined && link === "root" ? through(initPid) : undefined);
}

function programCause({ action, subject, errno }: Failure, context: FailureContext): string | undefined {
  using view = containerView(context, "root");
  if (action === "search") return explainSearch(view, context.process!, subject);
  return view && explainProgram(view, context.process!, subject, errno);
}

function denialCause({ field, action, subject }: Failure, context: FailureContext): string | undefined {
  const isEntered = action === "chdir" && field === "process.cwd";
  // A hook of `createContainer` is the host's program.
  const isOnHost = hookKindOf(field) === "createContainer";
  using view = containerView(context, isEntered || isOnHost ? "root" : "cwd");
  if (!view) return undefined;
  if (field === "root.path") {
    const root = view.status("/");
    const denial = root && view.denial(root, Access.EXECUTE);
    return denial && `the directory cannot be searched by ${denial}`;
  }
  if (!subject.startsWith("/") || !(isEntered || isOnHost || action === "create" || action === "open"))
    return undefined;
  return view.obstacle(subject, isEntered ? "enter" : action === "create" ? "create" : "reach");
}

function deadlineCause({ errno }: Failure, { config, pid }: FailureContext): string | undefined {
  if (errno === Errno.EBUSY) return "the CPUs have too little SCHED_DEADLINE bandwidth left; lower runtime / period";
  const allowed = requiredStatusField(pid, "Cpus_allowed_list");
  const online = readText("/sys/devices/system/cpu/online").trim();
  if (errno !== Errno.EPERM || parseNumberList(allowed)!.length >= parseNumberList(online)!.length) return undefined;
  const limit = config.linux.resources?.cpu?.cpus ? "linux.resources.cpu.cpus" : "its cpuset or affinity";
  return `SCHED_DEADLINE needs CAP_SYS_NICE and every CPU of a scheduling domain, but ${limit} allows only ${allowed} of ${online}`;
}

function limitCause({ field, action, errno }: Failure, { config, process }: FailureContext): string | undefined {
  const { memory, pids } = config.linux.resources ?? {};
  if (errno === Errno.ENOMEM && Number(memory?.limit) > 0) {
    return `linux.resources.memory.limit is ${memory!.limit} bytes, which may be too little to start`;
  }
  if (errno !== Errno.EAGAIN) return undefined;
  if (action === "fork" && Number(pids?.limit) >= 0) {
    return `linux.resources.pids.limit is ${pids!.limit}, and ${field === "--init" ? "a program beside the init" : "a hook in the container"} needs at least 2`;
  }
  const hasLimit = process?.rlimits?.some(({ type }) => type === "RLIMIT_NPROC");
  return action === "execve" && hasLimit ? "the user has more processes than RLIMIT_NPROC allows" : undefined;
}

function causeOf(failure: Failure, context: FailureContext): string | undefined {
  const limit = limitCause(failure, context);
  if (limit) return limit;
  if (["search", "find", "execve"].includes(failure.action)) return programCause(failure, context);
  if (failure.errno === Errno.EACCES) return denialCause(failure, context);
  const isDeadline = failure.action === "sched_setattr" && context.process?.scheduler?.policy === "SCHED_DEADLINE";
  return isDeadline ? deadlineCause(failure, context) : undefined;
}

export function explainedError(failure: Failure, context: FailureContext): BuncError {
  const cause = ifVisible(() => causeOf(failure, context));
  if (!cause) return initError(failure);
  // The init's own hint was made knowing less.
  const { code, message } = initError({ ...failure, detail: "" });
  return new BuncError(code, `${message} (${cause})`);
}

/** Adds to `error` which directory keeps this process from `path` under `root`, if one does. */
export function explainedDenial(error: BuncError, root: string, path: string): BuncError {
  if (!path.startsWith("/")) return error;
  const obstacle = ifVisible(() => {
    using view = new View(root, "self");
    return view.obstacle(path, "reach");
  });
  return obstacle ? new BuncError(error.code, `${error.message} (${obstacle})`) : error;
}
