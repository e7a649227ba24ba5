import { repeatsRules } from "../cgroup/devices/rules.ts";
import { parseDocument, readDocument, readDocumentAt } from "../config/read.ts";
import { type Resources, resourcesSchema } from "../config/resources.ts";
import { applying, type Log } from "../errors.ts";
import { savedConfig } from "../launch/saved-config.ts";
import { stdin } from "../linux/fd.ts";
import defer * as resctrl from "../resctrl/groups.ts";
import type { SchemaChanges } from "../resctrl/groups.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** Reads a `linux.resources` object from a file, or from stdin if `path` is `-`. */
export function readResources(path: string, log: Log): Resources {
  const bytes = applying("--resources", () => (path === "-" ? readDocument(stdin) : readDocumentAt(path)), "usage");
  return parseDocument(resourcesSchema(), bytes, path === "-" ? "stdin" : path, log);
}

/**
 * Engines send the config's device rules again with every change of a limit, and Podman leaves out those of CDI.
 * To apply them would take away the devices that CDI or a hook has granted.
 */
function withoutResentDevices(resources: Resources, container: Container): Resources {
  const { devices, ...limits } = resources;
  if (!devices?.length || Object.values(limits).every((section) => section === undefined)) return resources;
  return repeatsRules(devices, savedConfig(container).linux.resources?.devices ?? []) ? limits : resources;
}

export function update({ store, log }: Runtime, id: ContainerId, resources: Resources, schemas: SchemaChanges): void {
  using container = store.lock(id);
  container.requireStatus("update", "created", "running", "paused");
  using undo = new DisposableStack();
  if (schemas.l3CacheSchema || schemas.memBwSchema) resctrl.updateSchemata(container.record.resctrl, schemas, undo);
  container.cgroup.update(withoutResentDevices(resources, container), log);
  undo.move();
}
