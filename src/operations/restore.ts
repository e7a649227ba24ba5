import { parseMemberships } from "../cgroup/host.ts";
import { findCriu } from "../checkpoint/criu.ts";
import { descriptorsToRestore, readDescriptors } from "../checkpoint/descriptors.ts";
import { chooseMappedDirectory, mountMappedSources } from "../checkpoint/idmapped-mounts.ts";
import { readSavedNamespaces } from "../checkpoint/images.ts";
import { mountsToRestore } from "../checkpoint/mounts.ts";
import { namespacesToRestore } from "../checkpoint/namespaces.ts";
import {
  cgroupMode,
  commonOptions,
  type CriuFlags,
  mountObstacle,
  requireMountNamespace,
  warnOfSeccompAgent,
} from "../checkpoint/options.ts";
import type { CriuOptions } from "../checkpoint/rpc.ts";
import { hideSurvivingObjects } from "../checkpoint/shared-ipc.ts";
import { Worker, type WorkerOptions } from "../checkpoint/worker.ts";
import { asksForMonitor } from "../config/annotations.ts";
import { applying, BuncError } from "../errors.ts";
import { Foreground } from "../foreground/foreground.ts";
import defer * as notifySocket from "../foreground/notify-socket.ts";
import { Init } from "../init/init.ts";
import { openConfigured } from "../init/namespaces.ts";
import { loadBundle } from "../launch/bundle.ts";
import { runHostHooks } from "../launch/host-hooks.ts";
import { type PidOptions, writePidFile } from "../launch/pid-file.ts";
import { register } from "../launch/register.ts";
import { notStartable } from "../launch/release.ts";
import { joinRdtClass } from "../launch/resources.ts";
import { type Preparation, prepareNetwork, prepareRoot } from "../launch/restore.ts";
import {
  checkTerminalOptions,
  prepareStdio,
  stdioNames,
  handOverTerminal,
  type StdioOptions,
} from "../launch/stdio.ts";
import { destroyIfPresent, destroyQuietly } from "../launch/teardown.ts";
import { Transaction } from "../launch/transaction.ts";
import { hasNotifySocket } from "../linux/caller.ts";
import { type Fd, stderr, stdin, stdout } from "../linux/fd.ts";
import { open, pathOf, readText } from "../linux/files.ts";
import { identify, ProcessHandle } from "../linux/process.ts";
import { enterNamespace } from "../linux/setns.ts";
import { planMounts } from "../plan/mounts.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

export interface RestoreOptions extends CriuFlags, StdioOptions, PidOptions {
  bundle: string;
  noNewKeyring?: boolean;
  lsmProfile?: string;
  lsmMountContext?: string;
}

/** Starts CRIU in the container's cgroup and RDT class, where the processes that it forks begin too. */
function startWorker(preparation: Preparation, workerOptions: WorkerOptions, flags: CriuFlags): Worker {
  const { config, container, cgroup } = preparation;
  // It lives until CRIU has joined it, since systemd removes a scope that is empty.
  using init = new Init(container.id, 0);
  const placeholder = prepareRoot(init, preparation);
  // When CRIU ignores cgroups it makes no cgroup namespace either, and the container gets the one that CRIU is in.
  using namespace =
    cgroupMode(flags, cgroup.record) === "ignore" ? open(`/proc/${placeholder.pid}/ns/cgroup`) : undefined;
  using undo = new DisposableStack();
  let worker: Worker;
  {
    using _inside = namespace && enterNamespace("cgroup", namespace);
    worker = undo.use(new Worker(workerOptions));
  }
  cgroup.attach(worker.process.pid);
  joinRdtClass(container, config, worker.process.pid);
  undo.move();
  return worker;
}

/** Has the checkpoint's cgroups put where `pid` is, wherever they were before. */
function cgroupRoots(pid: number): CriuOptions["cgRoot"] {
  return parseMemberships(readText(`/proc/${pid}/cgroup`)).flatMap(({ controllers, path }) =>
    (controllers.length > 0 ? controllers : [""]).map((ctrl) => ({ ctrl, path })),
  );
}

function restoreOptions(
  { config, container, mounts, mappedDirectory }: Preparation,
  flags: RestoreOptions,
  pid: number,
): CriuOptions {
  const plans = mounts.map(({ plan }) => plan);
  return {
    ...commonOptions(flags, config, container.record.cgroup),
    root: container.record.rootfs,
    // The first process becomes our child, and so, once we exit, that of the caller's subreaper.
    rstSibling: true,
    evasiveDevices: true,
    cgRoot: cgroupRoots(pid),
    external: mountsToRestore(config, plans, mappedDirectory),
    lsmProfile: flags.lsmProfile || undefined,
    lsmMountContext: flags.lsmMountContext || undefined,
  };
}

/** Has CRIU restore the processes, and does the runtime's part at each stage. Returns the first process. */
function performRestore(
  preparation: Preparation,
  worker: Worker,
  request: CriuOptions,
  takeTerminal: (master: Fd) => void,
): ProcessHandle {
  const { config, container } = preparation;
  const process = config.process!;
  using terminals = new DisposableStack();
  let master: Fd | undefined;
  let child: ProcessHandle | undefined;
  worker.perform("restore", request, {
    "setup-namespaces": (pid) => {
      child = ProcessHandle.ofChild(pid);
      container.save({ init: identify(pid), restored: true });
      prepareNetwork(preparation, pid);
      runHostHooks(container, config.hooks, "prestart", "created", child.fd);
      runHostHooks(container, config.hooks, "createRuntime", "created", child.fd);
    },
    "orphan-pts-master": (_pid, fd) => void (master = terminals.use(fd?.duplicate())),
    // By now the terminal has its old modes and size again, and nothing runs yet.
    "post-restore": () => {
      if (master && process.terminal) return takeTerminal(master);
      if (!master && !process.terminal) return;
      throw new BuncError("invalid-config", `process.terminal: the checkpoint has ${master ? "a" : "no"} terminal`);
    },
  });
  if (child) return child;
  throw new BuncError("checkpoint-failed", "--image-path: the checkpoint is not of a container");
}

/** If it fails, nothing of the container is left. */
function restoreContainer(
  runtime: Runtime,
  id: ContainerId,
  options: RestoreOptions,
  foreground: Foreground | undefined,
): { container: Container; child: ProcessHandle } {
  const bundle = loadBundle(options, runtime.log);
  const { config, rootfs } = bundle;
  if (!config.process) throw notStartable();
  checkTerminalOptions(config.process.terminal, options);
  requireMountNamespace(config);
  warnOfSeccompAgent(config, runtime.log);
  if (asksForMonitor(config))
    runtime.log.warn("annotations: a restored container's calls are neither explained nor recorded");
  const program = findCriu();
  const { imagePath, workPath } = options;
  const formerStdio = readDescriptors(imagePath);
  const saved = applying("--image-path", () => readSavedNamespaces(imagePath), "checkpoint-failed");
  using transaction = new Transaction();
  const { held, undo } = transaction;
  const joined = openConfigured(config, held);
  // The config has the mappings, since no checkpoint is restored into a user namespace that is there already.
  const streams = prepareStdio(config.process, config.linux.uidMappings, foreground);
  const stdio = (streams ?? [stdin, stdout, stderr]).map((fd) => held.use(fd.duplicate()));

  const { container, cgroup } = register(runtime, id, bundle, !options.noNewKeyring);
  undo.defer(() => destroyQuietly(runtime, container));
  if (streams) container.record.stdio = stdioNames(streams);
  if (hasNotifySocket()) notifySocket.offerNotifySocket(container, config);
  const mounts = planMounts(config, { bundle: bundle.path, rootfs, cgroup: cgroup.record });
  const obstacle = mountObstacle(mounts.map(({ plan }) => plan));
  if (obstacle) throw new BuncError("unsupported", obstacle);
  const ignoresCgroups = cgroupMode(options, cgroup.record) === "ignore";
  const namespaces = namespacesToRestore(config, { saved, joined, ignoresCgroups }, held, runtime.log);
  const mappedDirectory = chooseMappedDirectory();
  const preparation = { runtime, config, container, cgroup, mounts, mappedDirectory, namespaces, transaction };
  const inherited = [...stdio, ...namespaces.fds];
  const ipc = joined.find(({ type }) => type === "ipc")?.fd;
  const prepareMounts = (): void => {
    mountMappedSources(config, mounts, mappedDirectory, held);
    if (ipc) hideSurvivingObjects(imagePath, ipc, `${pathOf(container.directory.fd)}/empty-images`, runtime.log);
  };
  const workerOptions = {
    program,
    imagePath,
    workPath,
    stateDirectory: container.directory.fd,
    inherited,
    prepareMounts,
  };
  // This is undone first: CRIU removes what it has put in the root, if it gets the time.
  const worker = undo.use(startWorker(preparation, workerOptions, options));

  const request = {
    ...restoreOptions(preparation, options, worker.process.pid),
    inheritFd: [...namespaces.inheritFd, ...descriptorsToRestore(formerStdio, stdio)],
    joinNs: namespaces.joinNs,
    // CRIU takes the two as a conflict, although it then has no network namespace to leave empty.
    ...(namespaces.joinNs.some(({ ns }) => ns === "net") && { emptyNs: undefined }),
  };
  runtime.log.flush();
  const child = performRestore(preparation, worker, request, (master) =>
    handOverTerminal(options, foreground, config.process!, { name: "/dev/ptmx", master }),
  );
  worker[Symbol.dispose]();
  writePidFile(options, child, undo);
  container.save({ creator: undefined });
  container.directory.unlock();
  transaction.commit();
  return { container, child };
}

/** Returns the process's exit status, or 0 if it is left running. */
export function restore(runtime: Runtime, id: ContainerId, options: RestoreOptions): number {
  using foreground = options.detach ? undefined : new Foreground();
  const { container, child } = restoreContainer(runtime, id, options, foreground);
  if (!foreground) return 0;
  foreground.forwardUntilExit(child);
  const status = foreground.reap(child);
  destroyIfPresent(runtime, container);
  container.directory.unlock();
  runtime.log.flush();
  foreground.drain();
  return status;
}
