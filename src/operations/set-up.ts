/** Takes a new container's init from the host to the point where only `execve` is left. */
import type { NewCgroup } from "../cgroup/cgroup.ts";
import { delegate, isDelegated } from "../cgroup/delegation.ts";
import { hostId } from "../config/id-mappings.ts";
import { hasNetDevices, namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import { explanations } from "../explain/load.ts";
import type { Handlers } from "../init/channel.ts";
import { writeIdMaps } from "../init/id-maps.ts";
import type { Init } from "../init/init.ts";
import { mapMountIds, openSource } from "../init/mount-help.ts";
import { openConfigured } from "../init/namespaces.ts";
import { exists } from "../linux/files.ts";
import { listMounts } from "../linux/mounts.ts";
import { isWithin } from "../linux/paths.ts";
import { identify, type ProcessHandle } from "../linux/process.ts";
import { planContainer } from "../plan/container.ts";
import { planCreateEntry } from "../plan/entry.ts";
import { planMounts } from "../plan/mounts.ts";
import { resctrl } from "../resctrl/load.ts";
import type { Container } from "../state/container.ts";
import { step } from "../steps.ts";
import type { Attendant } from "./attendant.ts";
import type { Bundle } from "./bundle.ts";
import { earlyDeath } from "./execution.ts";
import { runHostHooks } from "./host-hooks.ts";
import { reserveHostRoot } from "./host-root.ts";
import { canInspectConcealed, planFilter, processHost, uidMappingsOf, warnOfUnusedMappings } from "./process-host.ts";
import type { Runtime } from "./runtime.ts";
import { giveStdioPipes } from "./stdio.ts";

export interface SetUp {
  runtime: Runtime;
  bundle: Bundle;
  init: Init;
  attendant: Attendant;
  /** Unwound if the container does not come to exist. */
  undo: DisposableStack;
  /** What `undo` works with. It is released afterwards, either way. */
  held: DisposableStack;
  noPivot?: boolean;
  console?: string;
  dieWithParent?: boolean;
}

export interface Entered {
  conceal: boolean;
  entersUserNamespace: boolean;
}

/** Sets the init to making namespaces, which it does while the front end makes the state and the cgroup. */
export function beginEntry({ bundle: { config, rootfs }, init }: SetUp): Entered {
  using owner = new DisposableStack();
  const joined = openConfigured(config, owner);
  // Nothing else is in namespaces that are all new, so an ordinary user's init can stay open to hooks and `exec`.
  const conceal = joined.length > 0 || canInspectConcealed();
  init.enter(
    planCreateEntry(config, rootfs, joined, conceal),
    joined.map(({ fd }) => fd),
  );
  const entersUserNamespace = namespaceMode(config, "user") === "new" || joined.some(({ type }) => type === "user");
  return { conceal, entersUserNamespace };
}

function wholeKernelMounts(rootfs: string): string[] {
  return listMounts()
    .filter(
      ({ type, root, mountPoint }) =>
        (type === "proc" || type === "sysfs") && root === "/" && !isWithin(rootfs, mountPoint),
    )
    .map(({ mountPoint }) => mountPoint)
    .reverse();
}

function forkInto({ init, bundle }: SetUp, cgroup: NewCgroup): ProcessHandle {
  if (namespaceMode(bundle.config, "user") === "new") {
    init.awaitEntrant("mapIds");
    writeIdMaps(init.entrant.pid, bundle.config.linux, "linux");
    init.channel.send({ proceed: {} });
    step("map the ids");
  }
  using entry = cgroup.create();
  step("make the cgroup");
  // From inside another's cgroup namespace, a fork into the cgroup may be refused, and would end a new pid namespace.
  const { child, inCgroup } = init.fork(namespaceMode(bundle.config, "cgroup") === "joined" ? undefined : entry);
  if (!inCgroup) cgroup.attach(child.pid);
  return child;
}

/** Gives the cgroup to the container's user, if the config asks for that. `pid` is in the container's user namespace. */
export function delegateCgroup({ record }: Container, config: Config, pid: number): void {
  if (!isDelegated(config, record.cgroup)) return;
  const owner = hostId(uidMappingsOf(pid, config), config.process?.user.uid ?? 0);
  if (owner !== undefined) delegate(record.cgroup, owner);
}

/** What the host gives the process from outside. It comes before sysctls and hooks, which may name an interface. */
function equip({ bundle: { config }, runtime, held, undo }: SetUp, { record }: Container, pid: number): void {
  if (record.resctrl) {
    resctrl().makeGroups(record.resctrl, config.linux.intelRdt!);
    resctrl().joinGroups(record.resctrl, pid);
  }
  if (hasNetDevices(config)) {
    const { moveNetDevices } = require("./net-devices.ts") as typeof import("./net-devices.ts");
    moveNetDevices(config, pid, { held, undo }, runtime.log);
  }
}

/** Returns the container's process, which is then waiting to be told that the container exists. */
export function finishSetUp(setUp: SetUp, entered: Entered, container: Container, cgroup: NewCgroup): ProcessHandle {
  const { runtime, bundle, init, attendant } = setUp;
  const { config, rootfs } = bundle;
  const filter = planFilter(runtime, config);
  if (filter) step("get the seccomp program");
  const mounts = planMounts(config, { bundle: bundle.path, rootfs, cgroup: cgroup.record });
  step("plan the mounts");
  const child = forkInto(setUp, cgroup);
  warnOfUnusedMappings(child.pid, config, runtime.log);
  delegateCgroup(container, config, child.pid);
  equip(setUp, container, child.pid);
  step("place and equip the process");

  const hasRuntimeHooks = Boolean(config.hooks?.prestart?.length || config.hooks?.createRuntime?.length);
  const plan = planContainer(
    config,
    mounts.map(({ plan }) => plan),
    {
      ...processHost(runtime, container, child.pid, entered.entersUserNamespace),
      inspectable: !entered.conceal || (container.record.seccompAgent !== undefined && !canInspectConcealed()),
      existingTerminal: setUp.console,
      filter,
      noPivot: setUp.noPivot ? { hidden: wholeKernelMounts(rootfs) } : undefined,
      hasKcore: exists("/proc/kcore"),
      pauseWhenMounted: hasRuntimeHooks,
      hookState: container.ociState("created"),
    },
  );
  // Where the init is to do what outlasts it, or may hang, `delete --force` must find it even without a cgroup.
  const mountsOnHost = namespaceMode(config, "mount") === "inherited";
  if (mountsOnHost || plan.createHooks.length > 0) container.save({ init: identify(child.pid) });
  if (mountsOnHost) reserveHostRoot(runtime.store, container);
  if (config.linux.devices.length > 0) {
    const { warnOfSkippedDevices } = require("./skipped-devices.ts") as typeof import("./skipped-devices.ts");
    warnOfSkippedDevices(config, plan.mounts, runtime.log);
  }
  plan.process.dieWithParent = setUp.dieWithParent;
  init.channel.send({ create: plan });
  step("plan the container");
  container.record.init ??= identify(child.pid);
  if (config.process) giveStdioPipes(config.process, uidMappingsOf(child.pid, config));

  const handlers: Handlers = {
    openSource: ({ mount }) => openSource(child.pid, mounts[mount]!),
    idmap: ({ mount }, fd) => mapMountIds(child.pid, mounts[mount]!, fd!),
    warning: ({ field, reason }) => runtime.log.warn(`${field}: ${reason}`),
    terminal: ({ name }, master) => attendant.takeTerminal(config.process!, name, master!),
    failed: (failure) => explanations().explainedError(failure, { config, process: config.process, pid: child.pid }),
    mounted: () => {
      step("wait for the mounts");
      // A hook may ask `state` for the pid.
      container.save();
      runHostHooks(container, config.hooks, "prestart", "created", child.fd);
      runHostHooks(container, config.hooks, "createRuntime", "created", child.fd);
    },
  };
  if (!init.channel.serve(child, handlers, "ready")) throw earlyDeath(container, child, true);
  step("wait for the init");
  return child;
}
