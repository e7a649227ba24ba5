/** Which monitors a container is to have. What a flag cannot get is an error, and what an annotation cannot is a warning. */
import { asksForMonitor, MONITOR_ANNOTATIONS } from "../config/annotations.ts";
import type { Config } from "../config/schema.ts";
import { usesListener } from "../config/seccomp-rules.ts";
import { ProfileFile } from "../diagnose/recording/profile-file.ts";
import { BuncError, type Log, quote } from "../errors.ts";
import { exists, listDirectory, makeDirectories, openDirectory } from "../linux/files.ts";
import { mayProceed } from "../linux/seccomp.ts";
import { SystemError } from "../linux/syscall.ts";
import type { ContainerId } from "../state/id.ts";
import type { Monitoring } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";

export interface MonitorFlags {
  explainDenials?: boolean;
  recordSeccomp?: string;
}

/** They outlive their containers, and anyone who may start a pod can ask for one. */
const MAX_STORED_PROFILES = 1000;

/** Leaves room in a file's name for the extension, and for the name of its draft. */
const MAX_NAME_LENGTH = 200;

/** Runs `choose`, and puts the flag's or the annotation's name before whatever goes wrong in it. */
function asked<T>(name: string, isOptional: boolean, log: Log, choose: () => T): T | undefined {
  try {
    return choose();
  } catch (error) {
    if (!(error instanceof BuncError || error instanceof SystemError)) throw error;
    if (!isOptional)
      throw new BuncError(error instanceof BuncError ? error.code : "usage", `${name}: ${error.message}`);
    log.warn(`${name}: ignored; ${error.message}`);
    return undefined;
  }
}

const annotation = (monitor: keyof MonitorFlags): string => `annotations[${quote(MONITOR_ANNOTATIONS[monitor])}]`;

/** `isOptional`: only the annotation asks for it. */
export function canExplainDenials({ linux: { seccomp } }: Config, isOptional: boolean, log: Log): boolean {
  const name = isOptional ? annotation("explainDenials") : "--explain-denials";
  if (!seccomp) {
    log.warn(`${name}: the container has no seccomp profile, so no call is denied by one`);
    return false;
  }
  const isPossible = asked(name, isOptional, log, () => {
    if (!usesListener(seccomp)) return true;
    throw new BuncError("unsupported", "the profile has SCMP_ACT_NOTIFY, and a process can have only one listener");
  });
  const actions = [seccomp.defaultAction, ...seccomp.syscalls.map(({ action }) => action)];
  const fatal = actions.find((action) => !mayProceed(action) && action !== "SCMP_ACT_ERRNO");
  if (isPossible && fatal) log.warn(`${name}: a call that gets ${fatal} is not reported; use SCMP_ACT_ERRNO to see it`);
  return isPossible ?? false;
}

function checkedProfilePath(path: string): string {
  using file = new ProfileFile(path);
  file.check();
  return file.path;
}

function storedProfilePath({ store }: Runtime, id: ContainerId): string {
  const path = `${store.path}/@profiles/${id.slice(0, MAX_NAME_LENGTH)}.json`;
  makeDirectories(`${store.path}/@profiles`, 0o700);
  using directory = openDirectory(`${store.path}/@profiles`);
  if (exists(path) || listDirectory(directory).length < MAX_STORED_PROFILES) return checkedProfilePath(path);
  throw new BuncError("unsupported", `${directory.name} has ${MAX_STORED_PROFILES} profiles; remove some`);
}

export function chooseMonitoring(runtime: Runtime, id: ContainerId, config: Config, flags: MonitorFlags): Monitoring {
  const { explainDenials, recordSeccomp: given } = flags;
  const { log } = runtime;
  const monitoring: Monitoring = {};
  if (explainDenials || asksForMonitor(config, "explainDenials")) {
    monitoring.explainDenials = canExplainDenials(config, !explainDenials, log);
  }
  if (given !== undefined) {
    monitoring.recordSeccomp = asked("--record-seccomp", false, log, () => checkedProfilePath(given));
  } else if (asksForMonitor(config, "recordSeccomp")) {
    monitoring.recordSeccomp = asked(annotation("recordSeccomp"), true, log, () => storedProfilePath(runtime, id));
    monitoring.isRecordingOptional = true;
  }
  return monitoring;
}
