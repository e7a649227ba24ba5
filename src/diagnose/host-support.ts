/** The settings that need something of the host: a security module, a filesystem, a capability or a kind of namespace. */
import { hasNetDevices } from "../config/namespaces.ts";
import { type Problem, Review } from "../config/problem.ts";
import type { Process } from "../config/process.ts";
import type { Config } from "../config/schema.ts";
import { holds } from "../linux/caller.ts";
import { exists, filesystemMagic, readTextIfPresent } from "../linux/files.ts";
import defer * as resctrl from "../resctrl/mount.ts";

const SELINUX_MAGIC = 0xf97cff8c;

export function hasAppArmor(): boolean {
  return readTextIfPresent("/sys/module/apparmor/parameters/enabled")?.startsWith("Y") ?? false;
}

/** Until a policy is loaded every process is labelled `kernel`, and the kernel takes any label and applies none. */
export function hasSelinux(): boolean {
  if (filesystemMagic("/sys/fs/selinux") !== SELINUX_MAGIC) return false;
  return readTextIfPresent("/proc/self/attr/current")?.includes(":") ?? false;
}

/** The settings that this host cannot apply. The host is only asked about what the config uses. */
export function hostProblems(config: Config, process: Process | undefined): Problem[] {
  const review = new Review();
  const need = (path: string, isLacking: () => unknown, message: string): void =>
    review.rule(() => isLacking() && review.error(path, message, "unsupported"));
  need(
    "process.apparmorProfile",
    () => process?.apparmorProfile && process.apparmorProfile !== "unconfined" && !hasAppArmor(),
    "AppArmor is not enabled on this host",
  );
  need("process.selinuxLabel", () => process?.selinuxLabel && !hasSelinux(), "SELinux is not enabled on this host");
  need("linux.mountLabel", () => config.linux.mountLabel && !hasSelinux(), "SELinux is not enabled on this host");
  review.rule(() => config.linux.intelRdt && need("linux.intelRdt", () => !resctrl.findResctrl(), resctrl.NO_RESCTRL));
  need(
    "linux.netDevices",
    () => hasNetDevices(config) && !(holds("CAP_NET_ADMIN") && holds("CAP_SYS_ADMIN")),
    "moving an interface needs CAP_NET_ADMIN and CAP_SYS_ADMIN",
  );
  review.each(
    () => config.linux.namespaces,
    ({ type }, index) => {
      if ((type !== "time" && type !== "user") || exists(`/proc/self/ns/${type}`)) return;
      review.error(`linux.namespaces[${index}].type`, `this kernel has no ${type} namespaces`, "unsupported");
    },
  );
  return review.problems;
}
