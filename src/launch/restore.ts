/** The parts of a container's set-up that a checkpoint does not hold, and that `restore` must do again. */
import type { NewCgroup } from "../cgroup/cgroup.ts";
import type { RestoredNamespaces } from "../checkpoint/namespaces.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import { sysctlNamespace, sysctlPath } from "../config/sysctl.ts";
import { applying, quote } from "../errors.ts";
import type { Init } from "../init/init.ts";
import { open, writeText } from "../linux/files.ts";
import { NAMESPACES } from "../linux/namespaces.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { RouteSocket } from "../linux/rtnetlink.ts";
import { enterNamespace } from "../linux/setns.ts";
import { bareEntry } from "../plan/entry.ts";
import { planMountPoints } from "../plan/mount-points.ts";
import type { PlannedMount } from "../plan/mounts.ts";
import type { Container } from "../state/container.ts";
import type { Runtime } from "../state/runtime.ts";
import { openSource } from "./bind-source.ts";
import { earlyDeath } from "./execution.ts";
import { moveNetDevices } from "./net-devices.ts";
import { processHost } from "./process-host.ts";
import { delegateCgroup } from "./resources.ts";
import type { Transaction } from "./transaction.ts";

const LOOPBACK_INDEX = 1;

export interface Preparation {
  transaction: Transaction;
  runtime: Runtime;
  config: Config;
  container: Container;
  cgroup: NewCgroup;
  mounts: readonly PlannedMount[];
  /** Where CRIU finds the sources of idmapped mounts. */
  mappedDirectory: string;
  namespaces: RestoredNamespaces;
}

/**
 * Makes the cgroup, and has `init` make the mount points that the root lacks, as a fresh copy of an image does.
 * Returns the init's process, which waits in the cgroup, with a cgroup namespace there if the config asks for one.
 */
export function prepareRoot(init: Init, { runtime, config, container, cgroup, mounts }: Preparation): ProcessHandle {
  const flags = NAMESPACES.mount.flag | (namespaceMode(config, "cgroup") === "new" ? NAMESPACES.cgroup.flag : 0);
  const rootfs = { field: "root.path", value: container.record.rootfs };
  init.enter({ ...bareEntry("linux.namespaces", flags), rootfs }, []);
  using entry = cgroup.create();
  const { child, inCgroup } = init.fork(entry);
  if (!inCgroup) cgroup.attach(child.pid);
  delegateCgroup(container, config, child.pid);

  const host = processHost(runtime, container, child.pid, false);
  const plan = planMountPoints(config, mounts, { ...host, inspectable: false, pauseWhenMounted: true, hookState: {} });
  init.channel.send({ create: plan });
  const isDone = init.channel.serve(
    child,
    {
      openSource: ({ mount }) => openSource(child.pid, mounts[mount]!),
      // Making a mount point in a source takes no mapping.
      idmap: () => {},
      // The real mounts and devices are CRIU's to make.
      warning: () => {},
    },
    "mounted",
  );
  if (!isDone) throw earlyDeath(container, child, true);
  return child;
}

/** Gives the network namespace of `pid` what `create` would have. */
export function prepareNetwork(preparation: Preparation, pid: number): void {
  const { config, runtime, namespaces } = preparation;
  if (namespaceMode(config, "network") === "inherited" && !namespaces.hasNewNetwork) return;
  using namespace = open(`/proc/${pid}/ns/net`);
  const inside = <T>(action: () => T): T => {
    using _inside = enterNamespace("network", namespace);
    return action();
  };
  using links = inside(() => new RouteSocket());
  if (namespaces.hasNewNetwork) applying("linux.namespaces", () => links.bringUp(LOOPBACK_INDEX));

  // A namespace that has outlived the container still has the interfaces that it was given.
  const missing = Object.entries(config.linux.netDevices ?? {}).filter(
    ([key, { name }]) => !links.findLink(name || key),
  );
  if (missing.length > 0) {
    const linux = { ...config.linux, netDevices: Object.fromEntries(missing) };
    moveNetDevices({ ...config, linux }, pid, preparation.transaction, runtime.log);
  }
  for (const [name, value] of Object.entries(config.linux.sysctl ?? {})) {
    if (sysctlNamespace(name) !== "network") continue;
    applying(`linux.sysctl[${quote(name)}]`, () => inside(() => writeText(`/proc/sys/${sysctlPath(name)}`, value)));
  }
}
