import type { NewCgroup } from "../cgroup/cgroup.ts";
import { chooseCgroup } from "../cgroup/choose.ts";
import { namespaceMode } from "../config/namespaces.ts";
import { bootId, effectiveUid } from "../linux/caller.ts";
import { createFile } from "../linux/files.ts";
import { identify } from "../linux/process.ts";
import defer * as resctrl from "../resctrl/groups.ts";
import { CONFIG_FILE, Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import { type ContainerRecord, STATE_FORMAT } from "../state/record.ts";
import { isRootless, type Runtime } from "../state/runtime.ts";
import type { Bundle } from "./bundle.ts";
import { stdioNames } from "./stdio.ts";

/**
 * Claims the ID, and records all that `delete --force` would need before any of it exists.
 * The container comes back locked, with the status `creating`. Its cgroup is chosen but not made.
 */
export function register(
  runtime: Runtime,
  id: ContainerId,
  bundle: Bundle,
  newKeyring: boolean,
  more: Pick<ContainerRecord, "monitoring" | "isSupervised"> = {},
): { container: Container; cgroup: NewCgroup } {
  const { config, rootfs } = bundle;
  const { intelRdt, seccomp } = config.linux;
  using undo = new DisposableStack();
  const directory = undo.use(runtime.store.claim(id));
  undo.defer(() => directory.remove());

  const ownerUid = effectiveUid();
  const creator = identify("self");
  const cgroup = chooseCgroup({
    manager: runtime.cgroupManager,
    id,
    creator,
    config,
    rootless: isRootless(runtime),
    log: runtime.log,
  });
  const container = new Container(directory, {
    format: STATE_FORMAT,
    ociVersion: config.ociVersion,
    bundle: bundle.path,
    rootfs,
    created: new Date().toISOString(),
    ownerUid,
    bootId: bootId(),
    creator,
    stdio: config.process?.terminal ? undefined : stdioNames(),
    cgroup: cgroup.record,
    annotations: config.annotations,
    hooks: { poststart: config.hooks?.poststart, poststop: config.hooks?.poststop },
    startable: config.process !== undefined,
    ownsPidNamespace: namespaceMode(config, "pid") === "new",
    newKeyring,
    seccompAgent: seccomp?.listenerPath
      ? { path: seccomp.listenerPath, metadata: seccomp.listenerMetadata }
      : undefined,
    resctrl: intelRdt && resctrl.chooseGroups(intelRdt, id),
    hasScratchRoot: bundle.hasScratchRoot,
    ...more,
  });
  createFile(CONFIG_FILE, bundle.source, 0o600, directory.fd);
  container.save();
  undo.move();
  return { container, cgroup };
}
