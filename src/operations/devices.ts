/** `devices add` and `devices remove`: a node in the container, and the cgroup's rule for it. */
import { overrideOf, overridesWith } from "../cgroup/devices/override.ts";
import { Access, covers, type DevicePattern, resolveRules } from "../cgroup/devices/rules.ts";
import { DEFAULT_DEVICES } from "../config/devices.ts";
import type { Config, Device } from "../config/schema.ts";
import { applying, BuncError } from "../errors.ts";
import { type Changeable, changeContainer, lockForChange } from "../launch/change.ts";
import { runsInUserNamespace } from "../launch/namespaces.ts";
import { FileType, stat } from "../linux/files.ts";
import { cleanPath } from "../linux/paths.ts";
import { boundDev, planDevice } from "../plan/devices.ts";
import { planMounts } from "../plan/mounts.ts";
import type { Device as PlannedDevice } from "../plan/types.ts";
import type { ContainerId } from "../state/id.ts";
import type { Changes } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";

export interface DeviceRequest {
  hostPath: string;
  path: string;
  access: number;
}

type Node = Device & DevicePattern;

const OPEN = Access.READ | Access.WRITE;

function hostNode({ hostPath, path }: DeviceRequest): Node {
  const { type, device, permissions: fileMode, uid, gid } = applying("devices", () => stat(hostPath), "usage");
  if (type !== FileType.CHARACTER && type !== FileType.BLOCK)
    throw new BuncError("usage", `${hostPath} is not a device`);
  const [major, minor] = device.split(":").map(Number);
  return { path, type: type === FileType.BLOCK ? "b" : "c", major: major!, minor: minor!, fileMode, uid, gid };
}

function configuredNodes({ linux }: Config): Node[] {
  return linux.devices.flatMap(({ path, type, major = 0, minor = 0 }) =>
    type === "p" ? [] : [{ path: cleanPath(path), type: type === "b" ? type : "c", major, minor }],
  );
}

function planNode(node: Node, config: Config): PlannedDevice {
  return planDevice(node, `device ${node.path}`, { uid: 0, gid: 0 }, runsInUserNamespace(config));
}

/** Saves `changes`, and gives the device the access that follows from them. */
function commit({ container, config, log }: Changeable, device: DevicePattern, changes: Changes): void {
  const { cgroup, record } = container;
  const isSame = (other: DevicePattern): boolean => covers(other, device);
  const nodes = configuredNodes(config).filter(isSame);
  const isDefault = DEFAULT_DEVICES.some(({ major, minor }) => isSame({ type: "c", major: major!, minor: minor! }));
  const isRemoved = !isDefault && nodes.length > 0 && nodes.every(({ path }) => changes.removed.includes(path));
  const granted = changes.devices.filter(isSame).reduce((all, { access }) => all | access, 0);
  const from = overrideOf(record.cgroup, device, resolveRules(config.linux.resources?.devices ?? []));
  const to = { ...from, denied: isRemoved ? OPEN : 0, granted };

  // The record comes first, so that a rule is never there without it.
  container.save({ changes, cgroup: { ...record.cgroup, deviceOverrides: overridesWith(record.cgroup, to) } });
  using undo = new DisposableStack();
  undo.defer(() => container.save({ changes: record.changes, cgroup: record.cgroup }));
  const hasRules = cgroup.overrideDevice(from, to, log);
  if (!hasRules && changes.devices.some((added) => (added.access & OPEN) !== OPEN)) {
    throw new BuncError(
      "unsupported",
      "the container has no device rules, so nothing could keep it from reading or writing; use :rw",
    );
  }
  undo.move();
}

export function addDevice(runtime: Runtime, id: ContainerId, request: DeviceRequest): void {
  const node = hostNode(request);
  using target = lockForChange(runtime, id);
  const { config, changes } = target;
  const { path, type, major, minor } = node;
  if (changes.devices.some((added) => added.path === path)) {
    throw new BuncError("already-exists", `a device has been added at ${path} already; remove it first`);
  }
  const step = { addDevice: { device: planNode(node, config), source: request.hostPath } };
  changeContainer(target, [step], [], (made) => {
    const added = { path, type, major, minor, access: request.access, ownsNode: made.length > 0 };
    commit(target, node, { ...changes, devices: [...changes.devices, added] });
  });
}

export function removeDevice(runtime: Runtime, id: ContainerId, path: string): void {
  using target = lockForChange(runtime, id);
  const { container, config, changes } = target;
  const added = changes.devices.find((device) => device.path === path);
  const node = added ?? configuredNodes(config).find((each) => each.path === path && !changes.removed.includes(path));
  if (!node) throw new BuncError("usage", `no device has been added at ${path}, and linux.devices has none there`);
  // A /dev that is bound has the host's own nodes.
  const isHosts = (): boolean => boundDev(planMounts(config, container.record).map(({ plan }) => plan)) !== undefined;
  const steps = (added ? added.ownsNode : !isHosts()) ? [{ removeDevice: planNode(node, config) }] : [];
  const devices = changes.devices.filter((device) => device !== added);
  const removed = added ? changes.removed : [...changes.removed, path];
  changeContainer(target, steps, [], () => commit(target, node, { ...changes, devices, removed }));
}
