/** Planning a new container with the facts of this host, and serving the init while it carries the plan out. */
import type { Config } from "../config/schema.ts";
import defer * as explanations from "../diagnose/explain/failure.ts";
import type { Log } from "../errors.ts";
import type { Handlers } from "../init/channel.ts";
import defer * as idmappedMount from "../init/idmapped-mount.ts";
import { exists } from "../linux/files.ts";
import { listMounts } from "../linux/mounts.ts";
import { isWithin } from "../linux/paths.ts";
import type { ProcessHandle } from "../linux/process.ts";
import type { ContainerHost } from "../plan/container.ts";
import type { PlannedMount } from "../plan/mounts.ts";
import type { Container } from "../state/container.ts";
import type { Runtime } from "../state/runtime.ts";
import { step } from "../steps.ts";
import { openSource } from "./bind-source.ts";
import { runHostHooks } from "./host-hooks.ts";
import type { Entered } from "./namespaces.ts";
import { canInspectNonDumpable, processHost } from "./process-host.ts";

function wholeKernelMounts(rootfs: string): string[] {
  return listMounts()
    .filter(
      ({ type, root, mountPoint }) =>
        (type === "proc" || type === "sysfs") && root === "/" && !isWithin(rootfs, mountPoint),
    )
    .map(({ mountPoint }) => mountPoint)
    .reverse();
}

/** What `planContainer` needs to know beside the config. `pid` is the container's process. */
export function containerHost(
  runtime: Runtime,
  container: Container,
  { hooks }: Config,
  pid: number,
  facts: Entered & { noPivot?: boolean; console?: string },
): ContainerHost {
  return {
    ...processHost(runtime, container, pid, facts.entersUserNamespace),
    inspectable: !facts.nonDumpable || (container.record.seccompAgent !== undefined && !canInspectNonDumpable()),
    existingTerminal: facts.console,
    noPivot: facts.noPivot ? { hidden: wholeKernelMounts(container.record.rootfs) } : undefined,
    hasKcore: exists("/proc/kcore"),
    pauseWhenMounted: Boolean(hooks?.prestart?.length || hooks?.createRuntime?.length),
    hookState: container.ociState("created"),
  };
}

/** The answers to all that the init may ask or report during the set-up, but for its terminal. */
export function setUpHandlers(
  container: Container,
  config: Config,
  mounts: readonly PlannedMount[],
  child: ProcessHandle,
  log: Log,
): Handlers {
  return {
    openSource: ({ mount }) => openSource(child.pid, mounts[mount]!),
    idmap: ({ mount }, fd) => idmappedMount.mapMountIds(child.pid, mounts[mount]!, fd!),
    warning: ({ field, reason }) => log.warn(`${field}: ${reason}`),
    failed: (failure) => explanations.explainedError(failure, { config, process: config.process, pid: child.pid }),
    mounted: () => {
      step("wait for the mounts");
      // A hook may ask `state` for the pid.
      container.save();
      runHostHooks(container, config.hooks, "prestart", "created", child.fd);
      runHostHooks(container, config.hooks, "createRuntime", "created", child.fd);
    },
  };
}
