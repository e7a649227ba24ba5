import { asksForMonitor } from "../config/annotations.ts";
import { namespaceMode } from "../config/namespaces.ts";
import defer * as dieWithCaller from "../foreground/die-with-caller.ts";
import type { Watcher } from "../foreground/die-with-caller.ts";
import defer * as notifySocket from "../foreground/notify-socket.ts";
import { Init } from "../init/init.ts";
import { type Bundle, type BundlePlace, loadBundle } from "../launch/bundle.ts";
import { containerHost, setUpHandlers } from "../launch/container-plan.ts";
import { earlyDeath } from "../launch/execution.ts";
import { reserveHostRoot } from "../launch/host-root.ts";
import defer * as monitorings from "../launch/monitoring.ts";
import type { MonitorFlags } from "../launch/monitoring.ts";
import defer * as monitorLaunch from "../launch/monitors.ts";
import type { Monitors } from "../launch/monitors.ts";
import { enterNamespaces, mapUserNamespace } from "../launch/namespaces.ts";
import { type PidOptions, sendPidfd, writePidFile } from "../launch/pid-file.ts";
import { planFilter, uidMappingsOf, warnOfUnusedMappings } from "../launch/process-host.ts";
import { register } from "../launch/register.ts";
import { addHostResources, forkIntoCgroup } from "../launch/resources.ts";
import defer * as skippedDevices from "../launch/skipped-devices.ts";
import * as stdio from "../launch/stdio.ts";
import { destroyQuietly } from "../launch/teardown.ts";
import { Transaction } from "../launch/transaction.ts";
import { hasNotifySocket } from "../linux/caller.ts";
import { identify, type ProcessHandle } from "../linux/process.ts";
import { listen } from "../linux/socket.ts";
import { planContainer } from "../plan/container.ts";
import { planMounts } from "../plan/mounts.ts";
import defer * as overlays from "../plan/overlay.ts";
import { type Container, START_SOCKET } from "../state/container.ts";
import defer * as exitFile from "../state/exit-file.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";
import { step } from "../steps.ts";

export interface CreateOptions extends stdio.StdioOptions, PidOptions, BundlePlace {
  noPivot?: boolean;
  noNewKeyring?: boolean;
  readyFd?: number;
  /** Stay as the process's parent, and keep its exit status for `wait`. */
  wait?: boolean;
}

/** `run` begins as `create` does, with these additions. */
export interface SetUpOptions extends CreateOptions, MonitorFlags {
  readBundle?: () => Bundle;
  foreground?: stdio.StdioRelay;
  dieWithCaller?: boolean;
  keep?: boolean;
  /** With one, the kernel is to kill the container if this command is killed. */
  callerFd?: number;
  init?: boolean;
  idle?: boolean;
}

export interface SetUp {
  container: Container;
  init: Init;
  /** The container's first process. It waits to be told that the container exists. */
  child: ProcessHandle;
  watcher?: Watcher;
  monitors?: Monitors;
}

export function create(runtime: Runtime, id: ContainerId, options: CreateOptions): void {
  const { container, child } = createWaiting(runtime, id, options);
  runtime.log.flush();
  stdio.reportReady(options.readyFd);
  if (!options.wait) return;
  container.directory.unlock();
  child.awaitExit(Infinity);
  exitFile.recordExit(container, child);
  child.reap();
}

function createWaiting(runtime: Runtime, id: ContainerId, options: CreateOptions): SetUp {
  using transaction = new Transaction();
  const made = setUp(runtime, id, options, transaction);
  const { container, init } = made;
  if (options.wait) exitFile.expectExit(container);

  // Until it gets the socket to wait on, the init exits when this process does, so a killed `create` orphans nothing.
  using listener = listen(container.directory.fd, START_SOCKET);
  container.save({ creator: undefined });
  init.channel.send({ proceed: {} }, [listener]);
  step("save the state");
  transaction.commit();
  init.release();
  return made;
}

/** Takes a new container to the point where only `execve` is left. `zig-init/main.zig` has the init's side. */
export function setUp(runtime: Runtime, id: ContainerId, options: SetUpOptions, transaction: Transaction): SetUp {
  const { log } = runtime;
  const { held, undo } = transaction;

  // The init comes first, so that it loads while the config is read.
  const activation = stdio.socketActivation();
  const preservedFds = activation.count + options.preserveFds;
  stdio.checkPreservedFds(preservedFds);
  const init = held.use(new Init(id, preservedFds));

  // A config that is refused must have changed nothing.
  const bundle = options.readBundle?.() ?? loadBundle(options, log);
  const { config, rootfs } = bundle;
  stdio.checkTerminalOptions(config.process?.terminal ?? false, options);
  config.process?.env.push(...activation.env);
  const isMonitored = options.explainDenials || options.recordSeccomp !== undefined || asksForMonitor(config);
  const monitoring = isMonitored ? monitorings.chooseMonitoring(runtime, id, config, options) : undefined;
  step("read the config");

  // The init makes the namespaces while the front end goes on.
  const entered = enterNamespaces(init, bundle);

  // The record comes before all that outlasts this command, so that `delete --force` can find it.
  const { container, cgroup } = register(runtime, id, bundle, !options.noNewKeyring, {
    monitoring,
    isSupervised: options.init,
  });
  undo.defer(() => destroyQuietly(runtime, container));
  // This is undone before that: a cgroup cannot be removed while an unreaped child is counted in it.
  undo.use(init);
  step("register the container");
  const watcher = options.dieWithCaller
    ? dieWithCaller.watchCallerOfContainer(runtime, container, options.keep ?? false)
    : undefined;
  if (watcher) undo.defer(() => watcher.cancel());

  // What needs no process is planned while the init is still busy. The notify socket adds a mount.
  if (hasNotifySocket()) notifySocket.offerNotifySocket(container, config);
  const filter = planFilter(runtime, config);
  if (filter) step("get the seccomp program");
  const configured = planMounts(config, { bundle: bundle.path, rootfs, cgroup: cgroup.record });
  const mounts = bundle.overlay ? overlays.withOverlay(configured, config, bundle.overlay) : configured;
  step("plan the mounts");

  // The other namespaces are made by the root of a new user namespace, so that needs its ids before the fork.
  if (namespaceMode(config, "user") === "new") mapUserNamespace(init, config);
  const child = forkIntoCgroup(init, cgroup, config);
  warnOfUnusedMappings(child.pid, config, log);
  // This comes before the sysctls and hooks, which may name an interface.
  addHostResources(container, config, child.pid, transaction, log);
  step("place and equip the process");

  const host = containerHost(runtime, container, config, child.pid, { ...options, ...entered });
  const plan = planContainer(
    config,
    mounts.map(({ plan }) => plan),
    { ...host, filter },
  );
  plan.process.dieWithParent = options.dieWithCaller || options.callerFd !== undefined;
  plan.process.supervised = options.init;
  if (options.idle) plan.process.args.value = [];
  const monitors = monitoring && new monitorLaunch.Monitors(runtime, container, monitoring, !options.detach);
  monitors?.addTo(plan.process);
  // Where the init is to do what outlasts it, or may hang, `delete --force` must find it even without a cgroup.
  const mountsOnHost = namespaceMode(config, "mount") === "inherited";
  if (mountsOnHost || plan.createHooks.length > 0) container.save({ init: identify(child.pid) });
  if (mountsOnHost) reserveHostRoot(runtime.store, container);
  if (config.linux.devices.length > 0) skippedDevices.warnOfSkippedDevices(config, plan.mounts, log);
  const streams =
    config.process && stdio.prepareStdio(config.process, uidMappingsOf(child.pid, config), options.foreground);
  if (streams) container.record.stdio = stdio.stdioNames(streams);
  init.channel.send({ create: plan }, streams);
  step("plan the container");

  // The init mounts, enters the root and drops its privileges. It asks for what it cannot do from inside.
  container.record.init ??= identify(child.pid);
  const handlers = { ...setUpHandlers(container, config, mounts, child, log), ...monitors?.handlersFor(child) };
  handlers.terminal = ({ name }, master) =>
    stdio.handOverTerminal(options, options.foreground, config.process!, { name, master: master! });
  if (!init.channel.serve(child, handlers, "ready")) throw earlyDeath(container, child, true);
  step("wait for the init");

  // Engines take the pid file as the sign of success, so it comes after all that is likely to fail.
  sendPidfd(options, child, "standard");
  writePidFile(options, child, undo);
  return { container, init, child, watcher, monitors };
}
