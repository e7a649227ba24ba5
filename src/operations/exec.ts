import type { SubCgroups } from "../cgroup/cgroup.ts";
import { followInit } from "../cgroup/open.ts";
import { namespaceMode } from "../config/namespaces.ts";
import { processProblems } from "../config/process-rules.ts";
import { reportProblems } from "../config/read.ts";
import { hostProblems } from "../diagnose/host-support.ts";
import defer * as ending from "../foreground/ending.ts";
import type { EndingOptions } from "../foreground/ending.ts";
import defer * as foregrounds from "../foreground/foreground.ts";
import type { Foreground } from "../foreground/foreground.ts";
import defer * as processTrees from "../foreground/process-tree.ts";
import type { ProcessTree } from "../foreground/process-tree.ts";
import defer * as reports from "../foreground/report.ts";
import type { Reporter } from "../foreground/report.ts";
import { Init } from "../init/init.ts";
import { prepareAppArmor } from "../launch/apparmor.ts";
import { execConfig } from "../launch/exec-config.ts";
import { execProcess, type ProcessChanges } from "../launch/exec-process.ts";
import { awaitExecution } from "../launch/execution.ts";
import defer * as monitorings from "../launch/monitoring.ts";
import defer * as monitorLaunch from "../launch/monitors.ts";
import type { Monitors } from "../launch/monitors.ts";
import { joinContainer } from "../launch/namespaces.ts";
import { type PidOptions, sendPidfd, writePidFile } from "../launch/pid-file.ts";
import { canInspectNonDumpable, processHost, uidMappingsOf } from "../launch/process-host.ts";
import defer * as saved from "../launch/saved-config.ts";
import {
  checkPreservedFds,
  checkTerminalOptions,
  prepareStdio,
  handOverTerminal,
  type StdioOptions,
} from "../launch/stdio.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { Signal } from "../linux/signals.ts";
import { planAffinity, planProcess } from "../plan/process.ts";
import defer * as resctrl from "../resctrl/groups.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";
import { step } from "../steps.ts";

export interface ExecOptions extends StdioOptions, PidOptions, EndingOptions {
  process: ProcessChanges;
  cgroup?: SubCgroups;
  ignorePaused?: boolean;
  explainDenials?: boolean;
  report?: string;
}

/** What a command in the foreground has, as far as its flags ask for it. */
interface ForegroundParts {
  foreground?: Foreground;
  processTree?: ProcessTree;
  reporter?: Reporter;
}

/** A process has the monitors of its container, and can ask for its denials besides. */
function monitorsOf(
  runtime: Runtime,
  container: Container,
  { explainDenials, detach }: ExecOptions,
): Monitors | undefined {
  let { monitoring } = container.record;
  if (explainDenials && monitorings.canExplainDenials(saved.savedConfig(container), false, runtime.log)) {
    monitoring = { ...monitoring, explainDenials };
  }
  return monitoring && new monitorLaunch.Monitors(runtime, container, monitoring, !detach);
}

function startProcess(
  runtime: Runtime,
  container: Container,
  options: ExecOptions,
  { foreground, processTree, reporter }: ForegroundParts,
): ProcessHandle {
  const status = container.requireStatus(
    "exec in",
    "created",
    "running",
    ...(options.ignorePaused ? ["paused" as const] : []),
  );
  using init = new Init(container.id, options.preserveFds);

  const { config, filter } = execConfig(runtime, container);
  const process = execProcess(config, options.process, runtime.log);
  const problems = [...processProblems(process, config), ...hostProblems(config, process)];
  reportProblems(options.process.processFile ?? "", problems, runtime.log);
  prepareAppArmor(process);
  checkTerminalOptions(process.terminal, options);
  const monitors = monitorsOf(runtime, container, options);
  step("read the config");

  const entersUserNamespace = joinContainer(container, init, config, process);
  step("open the namespaces and get the seccomp program");
  const { init: first, ownsPidNamespace } = container.record;
  // Outside the container's cgroup, only the end of its pid namespace would make `delete` reach the process.
  const mayFollow = ownsPidNamespace && !options.cgroup;
  const cgroup = (mayFollow ? followInit(container.cgroup.record, first!.pid) : undefined) ?? container.cgroup;
  const place = options.cgroup ?? container.cgroup.defaultSub(first!.pid);
  const subCgroups = processTree ? processTree.makeCgroup(container, place) : place;
  using entry = cgroup.openEntry(subCgroups);
  const { child, inCgroup } = init.fork(entry);
  if (!inCgroup) cgroup.attach(child.pid, subCgroups);
  // If the container was deleted meanwhile, that cgroup may be its successor's. A dead pid namespace refuses the fork.
  if (!ownsPidNamespace && container.status() === "stopped") throw container.wrongStatus("exec in", "stopped");
  if (container.record.resctrl) resctrl.joinGroups(container.record.resctrl, child.pid);

  const plan = planProcess(process, config, {
    ...processHost(runtime, container, child.pid, entersUserNamespace),
    inspectable: container.record.seccompAgent !== undefined && !canInspectNonDumpable(),
    filter,
  });
  // With only an initial affinity, the spec leaves the final one to the kernel.
  plan.affinity = planAffinity(process, "final") ?? (planAffinity(process, "initial") ? undefined : plan.affinity);
  processTree?.track(child, plan);
  monitors?.addTo(plan);
  const streams = prepareStdio(process, uidMappingsOf(child.pid, config), foreground);
  sendPidfd(options, child, "setns");
  runtime.log.flush();
  const chroot = namespaceMode(config, "mount") === "inherited" ? container.record.rootfs : undefined;
  reporter?.begin(container, false);
  init.channel.send({ exec: { chroot, process: plan } }, streams);
  step("plan the process");
  awaitExecution(container, init.channel, child, {
    isChild: true,
    status,
    process,
    handlers: {
      ...monitors?.handlersFor(child),
      terminal: ({ name }, master) => handOverTerminal(options, foreground, process, { name, master: master! }),
    },
  });

  // conmon takes the pid file, and nothing else, as the sign of success.
  writePidFile(options, child);
  init.release();
  return child;
}

/** It takes no lock: execs run side by side, and one that races with `delete` dies with the container. */
function startIn(runtime: Runtime, id: ContainerId, options: ExecOptions, parts: ForegroundParts): ProcessHandle {
  checkPreservedFds(options.preserveFds);
  using container = runtime.store.load(id);
  try {
    return startProcess(runtime, container, options, parts);
  } catch (error) {
    // Any step can fail when the container ends under it, and would be a misleading thing to blame.
    throw container.status() === "stopped" ? container.wrongStatus("exec in", "stopped") : error;
  }
}

/** Returns the process's exit status, or 0 if it is left running. */
export function exec(runtime: Runtime, id: ContainerId, options: ExecOptions): number {
  const { timeout, dieWithCaller, callerFd, report } = options;
  using foreground = options.detach ? undefined : new foregrounds.Foreground(callerFd);
  using reporter = report === undefined ? undefined : new reports.Reporter(report);
  using processTree =
    timeout || dieWithCaller || callerFd !== undefined ? new processTrees.ProcessTree(options) : undefined;
  using child = startIn(runtime, id, options, { foreground, processTree, reporter });
  if (!foreground) return 0;

  const deadline = ending.deadlineOf(options);
  const hasExited = foreground.forwardUntilExit(child, undefined, deadline);
  const isTimedOut = !hasExited && deadline.remainingMs === 0;
  if (!hasExited) processTree!.kill(runtime.log);
  processTree?.release();
  reporter?.measure(child, isTimedOut);
  const status = child.awaitExit(0) ? foreground.reap(child) : 128 + Signal.KILL;
  reporter?.write();
  foreground.drain(deadline);
  return isTimedOut ? ending.TIMED_OUT_STATUS : status;
}
