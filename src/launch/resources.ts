/** What the host gives a new container's process from outside: its cgroup, its RDT class and network interfaces. */
import type { NewCgroup } from "../cgroup/cgroup.ts";
import { delegate, isDelegated } from "../cgroup/delegation.ts";
import { hostId } from "../config/id-mappings.ts";
import { hasNetDevices, namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import type { Log } from "../errors.ts";
import type { Init } from "../init/init.ts";
import type { ProcessHandle } from "../linux/process.ts";
import defer * as resctrl from "../resctrl/groups.ts";
import type { Container } from "../state/container.ts";
import { step } from "../steps.ts";
import defer * as netDevices from "./net-devices.ts";
import { uidMappingsOf } from "./process-host.ts";
import type { Transaction } from "./transaction.ts";

/** Makes the cgroup, and has the init fork the container's process into it. */
export function forkIntoCgroup(init: Init, cgroup: NewCgroup, config: Config): ProcessHandle {
  using entry = cgroup.create();
  step("make the cgroup");
  // From inside another's cgroup namespace, a fork into the cgroup may be refused.
  const { child, inCgroup } = init.fork(namespaceMode(config, "cgroup") === "joined" ? undefined : entry);
  if (!inCgroup) cgroup.attach(child.pid);
  return child;
}

/** Gives the cgroup to the container's user, if the config asks for that. `pid` is in the container's user namespace. */
export function delegateCgroup({ record }: Container, config: Config, pid: number): void {
  if (!isDelegated(config, record.cgroup)) return;
  const owner = hostId(uidMappingsOf(pid, config), config.process?.user.uid ?? 0);
  if (owner !== undefined) delegate(record.cgroup, owner);
}

export function joinRdtClass({ record }: Container, config: Config, pid: number): void {
  if (!record.resctrl) return;
  resctrl.makeGroups(record.resctrl, config.linux.intelRdt!);
  resctrl.joinGroups(record.resctrl, pid);
}

export function addHostResources(
  container: Container,
  config: Config,
  pid: number,
  transaction: Transaction,
  log: Log,
): void {
  delegateCgroup(container, config, pid);
  joinRdtClass(container, config, pid);
  if (hasNetDevices(config)) netDevices.moveNetDevices(config, pid, transaction, log);
}
