import { deadlineOf, type EndingOptions, TIMED_OUT_STATUS } from "../foreground/ending.ts";
import { Foreground } from "../foreground/foreground.ts";
import defer * as notifySocket from "../foreground/notify-socket.ts";
import type { NotifyProxy } from "../foreground/notify-socket.ts";
import defer * as reports from "../foreground/report.ts";
import type { Reporter } from "../foreground/report.ts";
import { type Bundle, loadBundle } from "../launch/bundle.ts";
import defer * as limits from "../launch/limits.ts";
import type { MonitorFlags } from "../launch/monitoring.ts";
import defer * as overrides from "../launch/overrides.ts";
import type { Overrides } from "../launch/overrides.ts";
import { notStartable, releaseInit } from "../launch/release.ts";
import { reportReady } from "../launch/stdio.ts";
import { destroyIfPresent, killProcesses } from "../launch/teardown.ts";
import { Transaction } from "../launch/transaction.ts";
import { hasNotifySocket } from "../linux/caller.ts";
import { exists } from "../linux/files.ts";
import { Signal } from "../linux/signals.ts";
import { EXIT_FILE } from "../state/container.ts";
import defer * as exitFile from "../state/exit-file.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";
import { step } from "../steps.ts";
import { type CreateOptions, type SetUp, setUp } from "./create.ts";

export interface RunOptions extends CreateOptions, MonitorFlags, EndingOptions {
  keep?: boolean;
  init?: boolean;
  idle?: boolean;
  report?: string;
  overrides?: Overrides;
}

function startableBundle(runtime: Runtime, options: RunOptions): Bundle {
  const bundle = options.overrides
    ? overrides.loadOverridden(runtime, options.overrides, options)
    : loadBundle(options, runtime.log);
  if (!bundle.config.process) throw notStartable();
  return bundle;
}

/** If this fails, nothing of the container is left. */
function createAndStart(
  runtime: Runtime,
  id: ContainerId,
  options: RunOptions,
  foreground: Foreground | undefined,
  reporter: Reporter | undefined,
): SetUp & { proxy?: NotifyProxy } {
  using transaction = new Transaction();
  const readBundle = (): Bundle => startableBundle(runtime, options);
  const made = setUp(runtime, id, { ...options, readBundle, foreground }, transaction);
  const { container, init, child } = made;
  if (options.keep) exitFile.expectExit(container);
  const proxy = hasNotifySocket() ? notifySocket.NotifyProxy.open(container, runtime.log) : undefined;

  // Given no socket to wait on, the init takes `start` from the one that it has.
  container.save({ creator: undefined });
  init.channel.send({ proceed: {} });
  step("save the state");
  runtime.log.flush();
  reporter?.begin(container, true);
  releaseInit(container, init.channel, child, true, made.monitors);
  transaction.commit();
  init.release();
  return { ...made, proxy };
}

function needsCgroup({ overrides: given, report }: RunOptions): boolean {
  return report !== undefined || (given !== undefined && overrides.hasLimits(given));
}

/** Returns the process's exit status, or 0 if it is left running. */
export function run(given: Runtime, id: ContainerId, options: RunOptions): number {
  using foreground = options.detach ? undefined : new Foreground(options.callerFd);
  using reporter = options.report === undefined ? undefined : new reports.Reporter(options.report);
  const runtime = needsCgroup(options) ? limits.withSessionManager(given) : given;
  const { container, child, proxy, watcher, monitors } = createAndStart(runtime, id, options, foreground, reporter);
  reportReady(options.readyFd);
  if (!foreground) {
    proxy?.awaitReady(child);
    return 0;
  }

  const deadline = deadlineOf(options);
  const hasExited = foreground.forwardUntilExit(child, proxy, deadline);
  const isTimedOut = !hasExited && deadline.remainingMs === 0;
  if (!hasExited) killProcesses(container);
  reporter?.measure(child, isTimedOut);
  if (exists(EXIT_FILE, container.directory.fd)) exitFile.recordExit(container, child);
  const status = foreground.reap(child);
  proxy?.stopForwarding();
  if (hasExited && !reporter && status === 128 + Signal.KILL && container.cgroup.oomKills() > 0)
    runtime.log.warn("linux.resources.memory.limit: a process was OOM-killed (memory limit too low?)");
  if (!options.keep) destroyIfPresent(runtime, container);
  container.directory.unlock();
  watcher?.cancel();
  monitors?.awaitExit();
  runtime.log.flush();
  reporter?.write();
  foreground.drain(deadline);
  return isTimedOut ? TIMED_OUT_STATUS : status;
}
