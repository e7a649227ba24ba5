import { isV2, v1Directory } from "../cgroup/layout.ts";
import { findCriu, requireMemoryTracking } from "../checkpoint/criu.ts";
import { descriptorsToDump, writeDescriptors } from "../checkpoint/descriptors.ts";
import { mountsToDump } from "../checkpoint/mounts.ts";
import { joinsAnother, namespaceObstacle, namespacesToDump } from "../checkpoint/namespaces.ts";
import {
  commonOptions,
  type CriuFlags,
  mountObstacle,
  requireMountNamespace,
  warnOfSeccompAgent,
} from "../checkpoint/options.ts";
import type { CriuOptions } from "../checkpoint/rpc.ts";
import { hasSegmentAttached } from "../checkpoint/shared-ipc.ts";
import { type Stages, Worker } from "../checkpoint/worker.ts";
import { hostId, parseIdMap } from "../config/id-mappings.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import { applying, BuncError, type Log } from "../errors.ts";
import { recallNotifySocket } from "../foreground/notify-socket.ts";
import { savedConfig } from "../launch/saved-config.ts";
import { destroy } from "../launch/teardown.ts";
import { isPassedOn } from "../linux/caller.ts";
import { Fd } from "../linux/fd.ts";
import {
  changeMode,
  changeOwner,
  isSameFile,
  makeDirectories,
  O,
  openDirectory,
  readText,
  stat,
} from "../linux/files.ts";
import { Output } from "../linux/output.ts";
import { syscall } from "../linux/syscall.ts";
import { planMounts } from "../plan/mounts.ts";
import type { Mount } from "../plan/types.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { ContainerRecord } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";

export interface CheckpointOptions extends CriuFlags {
  /** Relative to `imagePath`. */
  parentPath?: string;
  leaveRunning?: boolean;
  preDump?: boolean;
  tcpSkipInFlight?: boolean;
  linkRemap?: boolean;
  pageServer?: { address: string; port: number };
  statusFd?: number;
}

/** With `--status-fd`, a NUL byte tells the caller that the lazy page server is listening. */
function statusStages({ statusFd, lazyPages }: CheckpointOptions): Stages {
  if (statusFd === undefined) return {};
  if (!lazyPages) throw new BuncError("usage", "--status-fd needs --lazy-pages");
  const F_GETFL = 3;
  const flags = syscall("fcntl", statusFd, F_GETFL);
  if (!isPassedOn(statusFd) || !(flags & (O.WRONLY | O.RDWR))) {
    throw new BuncError("usage", `--status-fd: descriptor ${statusFd} is not open for writing`);
  }
  return {
    "status-ready": () => {
      using status = new Fd(statusFd, "--status-fd");
      const output = new Output(status);
      output.write(new Uint8Array(1));
      output.finish();
    },
  };
}

/** Under a user namespace, CRIU reads some images as the container's root. Nobody else may: they hold its memory. */
function admitMappedRoot(images: Fd, pid: number): void {
  const group = hostId(parseIdMap(readText(`/proc/${pid}/gid_map`)), 0);
  const { permissions } = stat("", images);
  if (group === undefined || (permissions & 0o005) === 0o005) return;
  changeOwner("", -1, group, images);
  changeMode(".", (permissions & ~0o070) | 0o050, images);
}

function checkParentPath(images: Fd, parentPath: string): void {
  if (parentPath.startsWith("/")) throw new BuncError("usage", "--parent-path must be relative to --image-path");
  using parent = applying("--parent-path", () => openDirectory(parentPath, images), "usage");
  if (isSameFile(stat("", parent), stat("", images))) {
    throw new BuncError("usage", "--parent-path is the same directory as --image-path");
  }
}

function prepareImages({ imagePath, parentPath }: CheckpointOptions, config: Config, pid: number): void {
  makeDirectories(imagePath, 0o700);
  using images = openDirectory(imagePath);
  if (parentPath) checkParentPath(images, parentPath);
  if (namespaceMode(config, "user") !== "inherited") admitMappedRoot(images, pid);
}

/** A restore takes the root, the sources of mounts and the device rules from its config, and has no process of bunc's. */
function requireAsConfigured({ changes, monitoring, isSupervised, hasScratchRoot }: ContainerRecord): void {
  const added = changes?.mounts[0]?.destination ?? changes?.devices[0]?.path;
  const obstacle =
    (added && `${added} was added while it ran; remove that first`) ||
    (changes?.removed[0] && `${changes.removed[0]} was removed while it ran`) ||
    (hasScratchRoot && "it has --overlay or --system-root") ||
    (isSupervised && "it has --init") ||
    (monitoring?.recordSeccomp && "its calls are being recorded") ||
    (monitoring?.explainDenials && "its denials are being explained, and would come back as ENOSYS");
  if (obstacle) throw new BuncError("unsupported", `cannot checkpoint the container: ${obstacle}`);
}

/** Refuses to end a container that would not come back. One that runs on loses nothing, and its images can be studied. */
function checkRestorable(
  container: Container,
  config: Config,
  mounts: readonly Mount[],
  isKept: boolean,
  log: Log,
): void {
  const { pid } = container.record.init!;
  requireMountNamespace(config);
  const obstacle = namespaceObstacle(config, pid) ?? mountObstacle(mounts);
  if (obstacle && !isKept) throw new BuncError("unsupported", obstacle);
  if (obstacle) log.warn(obstacle);
  warnOfSeccompAgent(config, log);
  if (!joinsAnother(config, "ipc", pid) || ![pid, ...container.cgroup.pids()].some(hasSegmentAttached)) return;
  const cure = "restore it into another ipc namespace, or remove the segments from this one first";
  log.warn(`linux.namespaces: the container has System V memory of a shared ipc namespace attached: ${cure}`);
}

function dumpOptions(
  { record }: Container,
  config: Config,
  mounts: readonly Mount[],
  options: CheckpointOptions,
): CriuOptions {
  const { rootfs, cgroup, stdio = [] } = record;
  const { pid } = record.init!;
  const { leaveRunning, tcpSkipInFlight, linkRemap, pageServer, parentPath } = options;
  const freezer = isV2(cgroup) ? cgroup.unified : v1Directory(cgroup, "freezer");
  return {
    ...commonOptions(options, config, cgroup),
    pid,
    root: rootfs,
    freezeCgroup: cgroup.owned ? freezer : undefined,
    external: [...namespacesToDump(config, pid), ...mountsToDump(config, mounts, pid), ...descriptorsToDump(stdio)],
    parentImg: parentPath || undefined,
    trackMem: Boolean(parentPath),
    leaveRunning,
    tcpSkipInFlight,
    linkRemap,
    pageServer,
  };
}

/** If CRIU fails, it lets the container run on. */
export function checkpoint(runtime: Runtime, id: ContainerId, options: CheckpointOptions): void {
  const stages = statusStages(options);
  using container = runtime.store.lock(id);
  container.requireStatus("checkpoint", "running", "paused");
  requireAsConfigured(container.record);
  const config = savedConfig(container);
  recallNotifySocket(container, config);
  const { bundle, rootfs, cgroup } = container.record;
  const { pid } = container.record.init!;
  const mounts = planMounts(config, { bundle, rootfs, cgroup }).map(({ plan }) => plan);
  const isKept = Boolean(options.leaveRunning || options.preDump);
  const inspecting = <T>(action: () => T): T => applying("inspect the container", action, "checkpoint-failed");
  inspecting(() => checkRestorable(container, config, mounts, isKept, runtime.log));
  const program = findCriu();
  if (options.preDump || options.parentPath)
    requireMemoryTracking(program, options.preDump ? "--pre-dump" : "--parent-path");
  applying("--image-path", () => prepareImages(options, config, pid), "usage");

  const request = inspecting(() => dumpOptions(container, config, mounts, options));
  // It goes first: with lazy pages, the restore begins before the dump has ended.
  if (!options.preDump) writeDescriptors(options.imagePath, container.record.stdio ?? []);
  const { imagePath, workPath } = options;
  using worker = new Worker({ program, imagePath, workPath, stateDirectory: container.directory.fd, inherited: [] });
  worker.perform(options.preDump ? "pre-dump" : "dump", request, stages);
  if (!isKept) destroy(runtime, container);
}
