/** `create` and `run`. */
import { Init } from "../init/init.ts";
import { createFile, exists } from "../linux/files.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { Signal } from "../linux/signals.ts";
import { listen } from "../linux/socket.ts";
import { type Container, EXIT_FILE, START_SOCKET } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import { step } from "../steps.ts";
import { Attendant, type AttendOptions } from "./attendant.ts";
import { loadBundle } from "./bundle.ts";
import { destroyIfPresent, destroyQuietly } from "./delete.ts";
import type { NotifyProxy } from "./notify.ts";
import type { Overrides } from "./overrides.ts";
import { register } from "./register.ts";
import type { Runtime } from "./runtime.ts";
import { beginEntry, finishSetUp } from "./set-up.ts";
import { notifySupport, notStartable, releaseInit } from "./start.ts";
import { checkPreservedFds, checkTerminalOptions, socketActivation } from "./stdio.ts";
import type { Warden } from "./warden.ts";

export interface CreateOptions extends AttendOptions {
  bundle: string;
  noPivot?: boolean;
  noNewKeyring?: boolean;
}

export interface RunOptions extends CreateOptions {
  keep?: boolean;
  dieWithCaller?: boolean;
  overrides?: Overrides;
}

/** Creates a container, and with `start` starts it. If that fails, nothing of it is left. */
function launch(
  runtime: Runtime,
  id: ContainerId,
  options: RunOptions,
  attendant: Attendant,
  start: boolean,
): { container: Container; child: ProcessHandle; proxy?: NotifyProxy; warden?: Warden } {
  const activation = socketActivation();
  const preservedFds = activation.count + options.preserveFds;
  checkPreservedFds(preservedFds);
  // The init loads while the config is read.
  using init = new Init(id, preservedFds);

  const bundle = options.overrides
    ? (require("./overrides.ts") as typeof import("./overrides.ts")).loadOverridden(
        options.overrides,
        options,
        runtime.log,
      )
    : loadBundle(options.bundle, runtime.log);
  const { process } = bundle.config;
  if (start && !process) throw notStartable();
  checkTerminalOptions(process?.terminal ?? false, options);
  process?.env.push(...activation.env);
  step("read the config");

  using held = new DisposableStack();
  using undo = new DisposableStack();
  const setUp = {
    runtime,
    bundle,
    init,
    attendant,
    held,
    undo,
    noPivot: options.noPivot,
    console: options.console,
    dieWithParent: options.dieWithCaller,
  };
  const entered = beginEntry(setUp);
  const { container, cgroup } = register(runtime, id, bundle, !options.noNewKeyring);
  undo.defer(() => destroyQuietly(runtime, container));
  // This is undone before that: a cgroup cannot be removed while an unreaped child is counted in it.
  undo.use(init);
  step("register the container");
  if (options.keep) createFile(EXIT_FILE, "", 0o600, container.directory.fd);
  const warden = options.dieWithCaller
    ? (require("./warden.ts") as typeof import("./warden.ts")).wardContainer(runtime, container, options.keep ?? false)
    : undefined;
  if (warden) undo.defer(() => warden.dismiss());
  const notifications = notifySupport();
  notifications?.offerNotifySocket(container, bundle.config);
  const proxy = start ? notifications?.NotifyProxy.open(container, runtime.log) : undefined;

  const child = finishSetUp(setUp, entered, container, cgroup);
  attendant.sendPidfd(child, "standard");
  attendant.writePidFile(child, undo);
  using listener = start ? undefined : listen(container.directory.fd, START_SOCKET);
  container.save({ creator: undefined });
  init.channel.send({ proceed: {} }, listener ? [listener] : []);
  step("save the state");
  if (start) {
    runtime.log.flush();
    releaseInit(container, init.channel, child, true);
  }

  undo.move(); // Committed: `delete` owns these now.
  init.release();
  return { container, child, proxy, warden };
}

export function create(runtime: Runtime, id: ContainerId, options: CreateOptions): void {
  using attendant = new Attendant(options);
  launch(runtime, id, options, attendant, false);
}

/** Returns the process's exit status, or 0 if it is left running. */
export function run(runtime: Runtime, id: ContainerId, options: RunOptions): number {
  using attendant = new Attendant(options);
  const { container, child, proxy, warden } = launch(runtime, id, options, attendant, true);
  if (options.detach) {
    proxy?.awaitReady(child);
    return 0;
  }
  attendant.attend(child, proxy);
  if (exists(EXIT_FILE, container.directory.fd))
    (require("./wait.ts") as typeof import("./wait.ts")).recordExit(container, child);
  const status = attendant.collect(child);
  proxy?.stopForwarding();
  if (status === 128 + Signal.KILL && container.cgroup.oomKills() > 0)
    runtime.log.warn("linux.resources.memory.limit: a process was OOM-killed (memory limit too low?)");
  if (!options.keep) destroyIfPresent(runtime, container);
  container.directory.unlock();
  warden?.dismiss();
  runtime.log.flush();
  attendant.drain();
  return status;
}
