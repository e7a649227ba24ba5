/** What the front end does for a mount when the init, inside a user namespace, may not. */
import { BuncError } from "../errors.ts";
import { reaching } from "../explain/load.ts";
import type { Fd } from "../linux/fd.ts";
import { AT_EMPTY_PATH, AT_RECURSIVE, O, open, openConfined, Resolve } from "../linux/files.ts";
import { MountAttribute } from "../linux/mount-options.ts";
import { describeErrno, syscall, tolerating } from "../linux/syscall.ts";
import { cString } from "../linux/text.ts";
import { parseMountOptions } from "../plan/mount-options.ts";
import type { PlannedMount } from "../plan/mounts.ts";
import { emptyUserNamespace } from "./id-maps.ts";

/** Opens a bind's source in the init's mount namespace, where the kernel has locked the restrictions on it. */
export function openSource(pid: number, { plan }: PlannedMount): Fd {
  if (!("bind" in plan.source)) throw new BuncError("internal", `${plan.field} has no source to open`);
  const { path, noFollow } = plan.source.bind;
  return reaching(plan.field, `/proc/${pid}/root`, path, () => {
    using root = open(`/proc/${pid}/root`, O.PATH | O.DIRECTORY);
    const lookUp = (flags: number): Fd =>
      openConfined(root.named(""), path.slice(1), flags | O.PATH | (noFollow ? O.NOFOLLOW : 0), Resolve.IN_ROOT);
    // Only a lookup that asks for a directory sets off an automount.
    return tolerating(["ENOTDIR"], () => lookUp(O.DIRECTORY)) ?? lookUp(0);
  });
}

/** Maps the ids of a detached mount, by the mount's own mappings or else by the container's. */
export function mapMountIds(pid: number, { plan, origin, mappings }: PlannedMount, mount: Fd): void {
  using namespace = mappings?.uidMappings.length
    ? emptyUserNamespace(mappings, plan.field)
    : open(`/proc/${pid}/ns/user`);
  const request = new BigUint64Array([BigInt(MountAttribute.IDMAP), 0n, 0n, BigInt(namespace.number)]);
  const flags = AT_EMPTY_PATH | (parseMountOptions(origin.options).idmap?.recursive ? AT_RECURSIVE : 0);
  const result = syscall("mount_setattr", mount.number, cString(""), flags, request, request.byteLength);
  if (result === 0) return;
  const needs = "it takes root on the host, and a filesystem that supports idmapped mounts";
  throw new BuncError("setup-failed", `${plan.field}: idmap ${origin.source}: ${describeErrno(-result)} (${needs})`);
}
