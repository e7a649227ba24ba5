/** CRIU knows nothing of a mount's id mapping, but a bind keeps that of its source. So it is given mapped sources. */
import type { Config } from "../config/schema.ts";
import { applying, BuncError } from "../errors.ts";
import { mapMountIds } from "../init/idmapped-mount.ts";
import { createFile, FileType, makeDirectory, removeDirectory, stat } from "../linux/files.ts";
import { attachTree, cloneTree, mountFilesystem } from "../linux/mounts.ts";
import type { PlannedMount } from "../plan/mounts.ts";

/** A name for the directory of mapped sources. CRIU reaches it as the container's root, to whom the state is closed. */
export function chooseMappedDirectory(): string {
  return `/tmp/.bunc-idmapped-${crypto.randomUUID()}`;
}

/** Where the mapped source of the planned mount `index` is. */
export function mappedSource(directory: string, index: number): string {
  return `${directory}/${index}`;
}

/** Mounts them under `directory`, which it makes and `owner` removes. It must run in a scratch mount namespace. */
export function mountMappedSources(
  config: Config,
  mounts: readonly PlannedMount[],
  directory: string,
  owner: DisposableStack,
): void {
  const mapped = mounts.flatMap(({ plan, origin, mappings }, index) =>
    "bind" in plan.source && plan.source.bind.idmap ? [{ plan, origin, mappings, index, bind: plan.source.bind }] : [],
  );
  if (mapped.length === 0) return;
  applying(mapped[0]!.plan.field, () => {
    if (!makeDirectory(directory, 0o711)) throw new BuncError("checkpoint-failed", `${directory} exists already`);
    owner.defer(() => removeDirectory(directory));
    mountFilesystem("tmpfs", directory, ["mode=711"]);
  });
  for (const { plan, origin, mappings, index, bind } of mapped) {
    applying(plan.field, () => {
      using tree = cloneTree(bind.path, bind.recursive);
      // The container's user namespace does not exist yet, so one with the same mappings stands in for it.
      mapMountIds(0, { plan, origin, mappings: mappings?.uidMappings.length ? mappings : config.linux }, tree);
      const target = mappedSource(directory, index);
      if (stat("", tree).type === FileType.DIRECTORY) makeDirectory(target, 0o700);
      else createFile(target, "", 0o600);
      attachTree(tree, target);
    });
  }
}
