import type { Process } from "../config/process.ts";
import { hasAppArmor } from "../diagnose/host-support.ts";
import defer * as apparmor from "../linux/apparmor.ts";
import { holds } from "../linux/caller.ts";

export function prepareAppArmor(process: Process | undefined): void {
  if (!process?.apparmorProfile) return;
  // Without AppArmor every process is unconfined, and there is no file to say so in.
  if (process.apparmorProfile === "unconfined" && !hasAppArmor()) process.apparmorProfile = undefined;
  // The profile would refuse the parent-death signal too. An ordinary user has yet to make a user namespace.
  else if (holds("CAP_SYS_ADMIN")) apparmor.leaveOwnProfile();
}
