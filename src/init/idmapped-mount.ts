/** The front end maps the ids of a mount, since the init, inside a user namespace, may not. */
import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { AT_EMPTY_PATH, AT_RECURSIVE, open } from "../linux/files.ts";
import { MountAttribute } from "../linux/mount-options.ts";
import { describeErrno, syscall } from "../linux/syscall.ts";
import { cString } from "../linux/text.ts";
import { parseMountOptions } from "../plan/mount-options.ts";
import type { PlannedMount } from "../plan/mounts.ts";
import { emptyUserNamespace } from "./id-maps.ts";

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
