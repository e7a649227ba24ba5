import type { SubCgroups } from "../cgroup/cgroup.ts";
import { followInit } from "../cgroup/index.ts";
import { namespaceMode } from "../config/namespaces.ts";
import { processProblems } from "../config/process-rules.ts";
import type { Process } from "../config/process.ts";
import { reportProblems } from "../config/read.ts";
import type { Config } from "../config/schema.ts";
import { Init } from "../init/init.ts";
import { type OpenNamespace, openOfProcess } from "../init/namespaces.ts";
import { exists } from "../linux/files.ts";
import { NAMESPACE_TYPES, NAMESPACES, type NamespaceType } from "../linux/namespaces.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { planExecEntry } from "../plan/entry.ts";
import { planAffinity, planProcess } from "../plan/process.ts";
import { resctrl } from "../resctrl/load.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import { step } from "../steps.ts";
import { Attendant, type AttendOptions } from "./attendant.ts";
import { savedConfig } from "./bundle.ts";
import { execProcess, type ProcessChanges } from "./exec-process.ts";
import { awaitExecution } from "./execution.ts";
import { dropMootProfile, hostProblems } from "./host-support.ts";
import type { Leash, LeashOptions } from "./leash.ts";
import { canInspectConcealed, planFilter, processHost, uidMappingsOf } from "./process-host.ts";
import type { Runtime } from "./runtime.ts";
import { checkPreservedFds, checkTerminalOptions, giveStdioPipes } from "./stdio.ts";

export interface ExecOptions extends AttendOptions, LeashOptions {
  process: ProcessChanges;
  cgroup?: SubCgroups;
  ignorePaused?: boolean;
}

/**
 * A namespace of a type that the config does not list is the workload's own, and could let it choose who an `exec` is.
 * But a restore keeps those of the checkpoint, whatever its config lists.
 */
function namespacesToJoin({ record }: Container, config: Config): NamespaceType[] {
  const isKept = (type: NamespaceType): boolean => type !== "user" && exists(`/proc/self/ns/${NAMESPACES[type].file}`);
  return NAMESPACE_TYPES.filter(
    (type) => namespaceMode(config, type) !== "inherited" || (record.restored && isKept(type)),
  );
}

/** Has the init join the container's namespaces. Returns whether a user namespace is among them. */
function enterContainer(container: Container, init: Init, config: Config, process: Process): boolean {
  using owner = new DisposableStack();
  const first = owner.use(container.findInit());
  let namespaces: OpenNamespace[] = [];
  try {
    if (first) namespaces = openOfProcess(first.pid, namespacesToJoin(container, config), owner);
  } catch (error) {
    // An exiting process loses its namespaces a moment before its pidfd tells.
    if (!first!.awaitExit(100)) throw error;
  }
  // If the process is still there, the pid has meant no other in between.
  if (!first || first.awaitExit(0)) throw container.wrongStatus("exec in", "stopped");
  init.enter(
    planExecEntry(config, process, namespaces),
    namespaces.map(({ fd }) => fd),
  );
  return namespaces.some(({ type }) => type === "user");
}

function startProcess(
  runtime: Runtime,
  container: Container,
  options: ExecOptions,
  attendant: Attendant,
  leash?: Leash,
): ProcessHandle {
  const status = container.requireStatus(
    "exec in",
    "created",
    "running",
    ...(options.ignorePaused ? ["paused" as const] : []),
  );
  using init = new Init(container.id, options.preserveFds);

  const config = savedConfig(container);
  const process = execProcess(config, options.process, runtime.log);
  const problems = [...processProblems(process, config), ...hostProblems(config, process)];
  reportProblems(options.process.processFile ?? "", problems, runtime.log);
  dropMootProfile(process);
  checkTerminalOptions(process.terminal, options);
  step("read the config");

  const entersUserNamespace = enterContainer(container, init, config, process);
  const filter = planFilter(runtime, config);
  step("open the namespaces and get the seccomp program");
  const { init: first, ownsPidNamespace } = container.record;
  // Outside the container's cgroup, only the end of its pid namespace would make `delete` reach the process.
  const mayFollow = ownsPidNamespace && !options.cgroup;
  const cgroup = (mayFollow ? followInit(container.cgroup.record, first!.pid) : undefined) ?? container.cgroup;
  const place = options.cgroup ?? container.cgroup.defaultSub(first!.pid);
  const subCgroups = leash ? leash.enclose(container, place) : place;
  using entry = cgroup.openEntry(subCgroups);
  const { child, inCgroup } = init.fork(entry);
  if (!inCgroup) cgroup.attach(child.pid, subCgroups);
  // If the container was deleted meanwhile, that cgroup may be its successor's. A dead pid namespace refuses the fork.
  if (!ownsPidNamespace && container.status() === "stopped") throw container.wrongStatus("exec in", "stopped");
  if (container.record.resctrl) resctrl().joinGroups(container.record.resctrl, child.pid);

  const plan = planProcess(process, config, {
    ...processHost(runtime, container, child.pid, entersUserNamespace),
    inspectable: container.record.seccompAgent !== undefined && !canInspectConcealed(),
    filter,
  });
  // With only an initial affinity, the spec leaves the final one to the kernel.
  plan.affinity = planAffinity(process, "final") ?? (planAffinity(process, "initial") ? undefined : plan.affinity);
  leash?.fasten(child, plan);
  giveStdioPipes(process, uidMappingsOf(child.pid, config));
  attendant.sendPidfd(child, "setns");
  runtime.log.flush();
  const chroot = namespaceMode(config, "mount") === "inherited" ? container.record.rootfs : undefined;
  init.channel.send({ visit: { chroot, process: plan } });
  step("plan the process");
  awaitExecution(container, init.channel, child, {
    isChild: true,
    status,
    process,
    handlers: { terminal: ({ name }, master) => attendant.takeTerminal(process, name, master!) },
  });

  // conmon takes the pid file, and nothing else, as the sign of success.
  attendant.writePidFile(child);
  init.release();
  return child;
}

/** It takes no lock: execs run side by side, and one that races with `delete` dies with the container. */
function startIn(
  runtime: Runtime,
  id: ContainerId,
  options: ExecOptions,
  attendant: Attendant,
  leash?: Leash,
): ProcessHandle {
  checkPreservedFds(options.preserveFds);
  using container = runtime.store.load(id);
  try {
    return startProcess(runtime, container, options, attendant, leash);
  } catch (error) {
    // Any step can fail when the container ends under it, and would be a misleading thing to blame.
    throw container.status() === "stopped" ? container.wrongStatus("exec in", "stopped") : error;
  }
}

/** Returns the process's exit status, or 0 if it is left running. */
export function exec(runtime: Runtime, id: ContainerId, options: ExecOptions): number {
  using attendant = new Attendant(options);
  using leash =
    options.timeout || options.dieWithCaller
      ? new (require("./leash.ts") as typeof import("./leash.ts")).Leash(options)
      : undefined;
  using child = startIn(runtime, id, options, attendant, leash);
  if (leash) return leash.wait(attendant, child, runtime.log);
  return options.detach ? 0 : attendant.wait(child);
}
