/** Sending the init into namespaces: those that a config asks for, or those of a container that is there. */
import { namespaceMode } from "../config/namespaces.ts";
import type { Process } from "../config/process.ts";
import type { Config } from "../config/schema.ts";
import defer * as idMaps from "../init/id-maps.ts";
import type { Init } from "../init/init.ts";
import { openConfigured, type OpenNamespace, openOfProcess } from "../init/namespaces.ts";
import { inUserNamespace } from "../linux/caller.ts";
import { exists } from "../linux/files.ts";
import { NAMESPACE_TYPES, NAMESPACES, type NamespaceType } from "../linux/namespaces.ts";
import { planCreateEntry, planExecEntry } from "../plan/entry.ts";
import type { Container } from "../state/container.ts";
import { step } from "../steps.ts";
import type { Bundle } from "./bundle.ts";
import { canInspectNonDumpable } from "./process-host.ts";

export interface Entered {
  nonDumpable: boolean;
  entersUserNamespace: boolean;
}

/** Has the init join and make the namespaces of a new container. It does not wait for that. */
export function enterNamespaces(init: Init, { config, rootfs }: Bundle): Entered {
  using owner = new DisposableStack();
  const joined = openConfigured(config, owner);
  // Nothing else is in namespaces that are all new, so an ordinary user's init can stay open to hooks and `exec`.
  const nonDumpable = joined.length > 0 || canInspectNonDumpable();
  init.enter(
    planCreateEntry(config, rootfs, joined, nonDumpable),
    joined.map(({ fd }) => fd),
  );
  const entersUserNamespace = namespaceMode(config, "user") === "new" || joined.some(({ type }) => type === "user");
  return { nonDumpable, entersUserNamespace };
}

/** Waits until the init is in its new user namespace, and gives that the config's mappings. */
export function mapUserNamespace(init: Init, config: Config): void {
  init.awaitIntermediate("mapIds");
  idMaps.writeIdMaps(init.intermediate.pid, config.linux, "linux");
  init.channel.send({ proceed: {} });
  step("map the ids");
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

/** Whether the container is in a user namespace: its own, or the one that bunc is in. */
export function runsInUserNamespace(config: Config): boolean {
  return inUserNamespace() || namespaceMode(config, "user") !== "inherited";
}

/** Opens these namespaces of the container's first process. `action` completes "cannot ... a stopped container". */
export function openOfContainer(
  container: Container,
  types: readonly NamespaceType[],
  action: string,
  owner: DisposableStack,
): OpenNamespace[] {
  using first = container.findInit();
  let namespaces: OpenNamespace[] = [];
  try {
    if (first) namespaces = openOfProcess(first.pid, types, owner);
  } catch (error) {
    // An exiting process loses its namespaces a moment before its pidfd tells.
    if (!first!.awaitExit(100)) throw error;
  }
  // If the process is still there, the pid has meant no other in between.
  if (!first || first.awaitExit(0)) throw container.wrongStatus(action, "stopped");
  return namespaces;
}

/** Has the init join the container's namespaces. Returns whether a user namespace is among them. */
export function joinContainer(container: Container, init: Init, config: Config, process: Process): boolean {
  using owner = new DisposableStack();
  const namespaces = openOfContainer(container, namespacesToJoin(container, config), "exec in", owner);
  init.enter(
    planExecEntry(config, process, namespaces),
    namespaces.map(({ fd }) => fd),
  );
  return namespaces.some(({ type }) => type === "user");
}
