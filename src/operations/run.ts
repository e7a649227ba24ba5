import type { Log } from "../errors.ts";
import { Foreground } from "../foreground/foreground.ts";
import defer * as notifySocket from "../foreground/notify-socket.ts";
import type { NotifyProxy } from "../foreground/notify-socket.ts";
import { type Bundle, loadBundle } from "../launch/bundle.ts";
import type { MonitorFlags } from "../launch/monitoring.ts";
import defer * as overrides from "../launch/overrides.ts";
import type { Overrides } from "../launch/overrides.ts";
import { notStartable, releaseInit } from "../launch/release.ts";
import { destroyIfPresent } from "../launch/teardown.ts";
import { Transaction } from "../launch/transaction.ts";
import { hasNotifySocket } from "../linux/caller.ts";
import { createFile, exists } from "../linux/files.ts";
import { Signal } from "../linux/signals.ts";
import { EXIT_FILE } from "../state/container.ts";
import defer * as exitFile from "../state/exit-file.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";
import { step } from "../steps.ts";
import { type CreateOptions, type SetUp, setUp } from "./create.ts";

export interface RunOptions extends CreateOptions, MonitorFlags {
  keep?: boolean;
  dieWithCaller?: boolean;
  overrides?: Overrides;
}

function startableBundle(options: RunOptions, log: Log): Bundle {
  const bundle = options.overrides
    ? overrides.loadOverridden(options.overrides, options, log)
    : loadBundle(options, log);
  if (!bundle.config.process) throw notStartable();
  return bundle;
}

/** If this fails, nothing of the container is left. */
function createAndStart(
  runtime: Runtime,
  id: ContainerId,
  options: RunOptions,
  foreground: Foreground | undefined,
): SetUp & { proxy?: NotifyProxy } {
  using transaction = new Transaction();
  const readBundle = (): Bundle => startableBundle(options, runtime.log);
  const made = setUp(runtime, id, { ...options, readBundle, foreground }, transaction);
  const { container, init, child } = made;
  if (options.keep) createFile(EXIT_FILE, "", 0o600, container.directory.fd);
  const proxy = hasNotifySocket() ? notifySocket.NotifyProxy.open(container, runtime.log) : undefined;

  // Given no socket to wait on, the init takes `start` from the one that it has.
  container.save({ creator: undefined });
  init.channel.send({ proceed: {} });
  step("save the state");
  runtime.log.flush();
  releaseInit(container, init.channel, child, true, made.monitors);
  transaction.commit();
  init.release();
  return { ...made, proxy };
}

/** Returns the process's exit status, or 0 if it is left running. */
export function run(runtime: Runtime, id: ContainerId, options: RunOptions): number {
  using foreground = options.detach ? undefined : new Foreground();
  const { container, child, proxy, watcher, monitors } = createAndStart(runtime, id, options, foreground);
  if (!foreground) {
    proxy?.awaitReady(child);
    return 0;
  }
  foreground.forwardUntilExit(child, proxy);
  if (exists(EXIT_FILE, container.directory.fd)) exitFile.recordExit(container, child);
  const status = foreground.reap(child);
  proxy?.stopForwarding();
  if (status === 128 + Signal.KILL && container.cgroup.oomKills() > 0)
    runtime.log.warn("linux.resources.memory.limit: a process was OOM-killed (memory limit too low?)");
  if (!options.keep) destroyIfPresent(runtime, container);
  container.directory.unlock();
  watcher?.cancel();
  monitors?.awaitExit();
  runtime.log.flush();
  foreground.drain();
  return status;
}
