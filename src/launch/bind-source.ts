/** The front end opens the source of a bind mount when the init, inside a user namespace, may not reach it. */
import { reaching } from "../diagnose/explain/host-path.ts";
import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { O, open, openConfined, Resolve } from "../linux/files.ts";
import { tolerating } from "../linux/syscall.ts";
import type { PlannedMount } from "../plan/mounts.ts";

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
