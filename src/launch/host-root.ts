/** With no mount namespace a container's root is mounted on the host, where it outlives the container's processes. */
import { BuncError } from "../errors.ts";
import { stat } from "../linux/files.ts";
import { listMounts, unmountTree } from "../linux/mounts.ts";
import type { Container } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Store } from "../state/store.ts";

function isMountedOn(store: Store, id: ContainerId, rootfs: string): boolean {
  try {
    using other = store.load(id);
    return other.record.rootfs === rootfs && other.record.coveredMountId !== undefined && other.isFromThisBoot;
  } catch (error) {
    if (error instanceof BuncError) return false;
    throw error;
  }
}

/** Records where the root is about to be mounted. Stacked on another's, it would inherit that one's volumes. */
export function reserveHostRoot(store: Store, container: Container): void {
  const { rootfs } = container.record;
  // Saving comes first, so that of two commands that race at least one sees the other.
  container.save({ coveredMountId: stat(rootfs).mountId });
  const rival = store.ids().find((id) => id !== container.id && isMountedOn(store, id, rootfs));
  if (!rival) return;
  container.save({ coveredMountId: undefined });
  throw new BuncError(
    "setup-failed",
    `root.path: container ${rival} has it mounted, and neither has a mount namespace`,
  );
}

/** Unmounts only what is stacked on the recorded mount, which an engine may have removed or replaced by now. */
export function unmountHostRoot({ record: { rootfs, coveredMountId }, isFromThisBoot }: Container): void {
  if (coveredMountId === undefined || !isFromThisBoot) return;
  while (listMounts().some(({ parentId, mountPoint }) => parentId === coveredMountId && mountPoint === rootfs)) {
    unmountTree(rootfs);
  }
}
