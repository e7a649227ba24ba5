import { accessTo, repeatsRules, resolveRules } from "../cgroup/devices/rules.ts";
import type { Resources } from "../config/resources.ts";
import { savedConfig } from "../launch/saved-config.ts";
import defer * as resctrl from "../resctrl/groups.ts";
import type { SchemaChanges } from "../resctrl/groups.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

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
  const changed = withoutResentDevices(resources, container);
  container.cgroup.update(changed, log);
  undo.move();
  const { cgroup } = container.record;
  if (!changed.devices?.length || !cgroup.deviceOverrides) return;
  const rules = resolveRules(changed.devices);
  const deviceOverrides = cgroup.deviceOverrides.map((each) => ({ ...each, underlying: accessTo(each, rules) }));
  container.save({ cgroup: { ...cgroup, deviceOverrides } });
}
