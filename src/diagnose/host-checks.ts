/** What this host lets this caller do. Each thing is tried where that is harmless, and not only looked for. */
import { findHierarchies, STANDARD_ROOT } from "../cgroup/host.ts";
import { isV2 } from "../cgroup/layout.ts";
import { busAddress, isSystemdRunning, Manager, talking, usesUserManager } from "../cgroup/systemd/manager.ts";
import { findCriu } from "../checkpoint/criu.ts";
import { checkDocument } from "../config/read.ts";
import { configSchema, type IdMapping } from "../config/schema.ts";
import { SPEC_VERSION } from "../config/version.ts";
import { BuncError } from "../errors.ts";
import { emptyUserNamespace } from "../init/id-maps.ts";
import { effectiveGid, effectiveUid, holds, kernelRelease } from "../linux/caller.ts";
import { exists, readText, readTextIfPresent } from "../linux/files.ts";
import { NAMESPACE_TYPES, NAMESPACES } from "../linux/namespaces.ts";
import { findProgram } from "../linux/spawn.ts";
import { SystemError } from "../linux/syscall.ts";
import { openLibseccomp } from "../seccomp/compile.ts";
import { isRootless, type Runtime } from "../state/runtime.ts";
import { blockedCalls, describeBlocked } from "./blocked-calls.ts";
import { fatal, type Finding, missing, ok } from "./finding.ts";
import { hasAppArmor, hasSelinux } from "./host-support.ts";
import { oldKernel } from "./old-kernel.ts";
import { DELEGATION_ADVICE, mayEnter, proposeCgroup, usableControllers } from "./preflight/cgroups.ts";
import { userNamespaceBar } from "./preflight/privileges.ts";
import { subordinateIdAdvice, subordinateIds } from "./preflight/subordinate-ids.ts";

/** If `probe` fails, its error is what is missing. */
function trying(probe: () => Finding, advice: string, status: Finding["status"] = "missing"): Finding {
  try {
    return probe();
  } catch (error) {
    if (!(error instanceof BuncError || error instanceof SystemError)) throw error;
    return { status, detail: error.message.replace(/^linux\.\w+: /, ""), advice };
  }
}

export function checkKernel(): Finding {
  const detail = `Linux ${kernelRelease()}`;
  return oldKernel() ? fatal(missing(detail, "boot Linux 5.14 or later")) : ok(detail);
}

export function checkSystemCalls(): Finding {
  const blocked = blockedCalls();
  if (blocked.length === 0) return ok("none that bunc needs is blocked");
  const { what, why } = describeBlocked(blocked);
  const finding = missing(what, why);
  return blocked.every(({ need }) => need.isOptional) ? finding : fatal(finding);
}

export function checkNamespaces(): Finding {
  const lacking = NAMESPACE_TYPES.filter((type) => !exists(`/proc/self/ns/${NAMESPACES[type].file}`));
  if (lacking.length === 0) return ok(NAMESPACE_TYPES.join(" "));
  return missing(`the kernel has no namespaces of type ${lacking.join(", ")}`, "boot a kernel that is built with them");
}

const USUAL_CONTROLLERS = ["cpu", "cpuset", "memory", "pids"];

function probeCgroups(runtime: Runtime): Finding {
  const config = checkDocument(configSchema(), { ociVersion: SPEC_VERSION, root: { path: "/" } }, "");
  const record = proposeCgroup(runtime, config, runtime.log);
  const version = isV2(record) ? "v2" : record.unified === undefined ? "v1" : "hybrid";
  if (runtime.cgroupManager === "disabled") return missing("the manager is disabled", "leave out --cgroup-manager");
  if (findHierarchies().length === 0) return missing("none is mounted", `mount cgroup2 on ${STANDARD_ROOT}`);
  if (!record.owned) {
    const advice = isV2(record)
      ? "use --systemd-cgroup"
      : "boot with systemd.unified_cgroup_hierarchy=1, and use --systemd-cgroup";
    return missing(`${version}; this user may make none, so there are no limits, pause or update`, advice);
  }
  if (!mayEnter(record)) {
    return fatal(
      missing(`${version}, but not writable`, `mount ${STANDARD_ROOT} read-write, or use --cgroup-manager disabled`),
    );
  }
  const usable = usableControllers(record);
  const lacking = USUAL_CONTROLLERS.filter((controller) => !usable.includes(controller));
  const detail = `${version}: ${usable.join(" ") || "no controllers"}`;
  if (lacking.length === 0) return ok(detail);
  const advice = record.rootless
    ? DELEGATION_ADVICE
    : "check the kernel's command line for cgroup_disable, and that no other hierarchy has the controller";
  return missing(`${detail}; lacks ${lacking.join(" ")}`, advice);
}

export function checkCgroups(runtime: Runtime): Finding {
  const advice =
    runtime.cgroupManager === "systemd"
      ? "see systemd below, or leave out --systemd-cgroup"
      : `mount cgroup2 on ${STANDARD_ROOT}`;
  return trying(() => probeCgroups(runtime), advice, "error");
}

export function checkUserNamespaces(): Finding {
  const bar = userNamespaceBar();
  if (bar) return missing(bar.cause, bar.advice);
  const restriction = "kernel.apparmor_restrict_unprivileged_userns";
  const isRestricted = readTextIfPresent(`/proc/sys/${restriction.replace(".", "/")}`)?.trim() === "1";
  const advice = isRestricted
    ? `load the profile examples/apparmor/bunc of bunc's docs, or as root run "sysctl ${restriction}=0"`
    : "allow them in the seccomp or security policy that bunc runs under, and do not run it in a chroot";
  const own = (hostID: number): IdMapping[] => [{ containerID: 0, hostID, size: 1 }];
  return trying(() => {
    emptyUserNamespace({ uidMappings: own(effectiveUid()), gidMappings: own(effectiveGid()) }, "linux").close();
    // The restriction lets a namespace be made, and takes away its capabilities.
    const isUnconfined = readTextIfPresent("/proc/self/attr/apparmor/current")?.trim() === "unconfined";
    if (isRestricted && isUnconfined && !holds("CAP_SYS_ADMIN")) return missing(`${restriction} is 1`, advice);
    return ok("this user can make one");
  }, advice);
}

export function checkSubordinateIds(kind: "uid" | "gid"): Finding {
  if (holds(`CAP_SET${kind.toUpperCase()}`)) return ok("not needed by this user");
  const { ranges, isComplete } = subordinateIds(kind);
  if (ranges.length === 0) {
    const detail = `/etc/sub${kind} has none for this user${isComplete ? "" : " (a name service may)"}, so a container has a single ${kind}`;
    return missing(
      detail,
      `${subordinateIdAdvice(kind, { start: 100_000, size: 65_536 })}, or with another range that is free`,
    );
  }
  if (!findProgram(`new${kind}map`))
    return missing(`new${kind}map is not installed`, "install the package uidmap, or shadow-utils");
  return ok(ranges.map(({ start, size }) => `${start}-${start + size - 1}`).join(" "));
}

export function checkSeccomp(): Finding {
  if (!readText("/proc/self/status").includes("Seccomp_filters:"))
    return missing("the kernel has no seccomp", "boot one with CONFIG_SECCOMP_FILTER");
  return trying(() => ok(`version ${openLibseccomp().version}`), "install the package libseccomp2, or libseccomp");
}

export function checkSystemd(runtime: Runtime): Finding {
  const ofUser = usesUserManager(isRootless(runtime));
  let advice = ofUser
    ? 'install the packages libsystemd0 and dbus-user-session, and log in or run "loginctl enable-linger"'
    : "install the package libsystemd0, or systemd-libs";
  if (!isSystemdRunning()) advice = "only --systemd-cgroup needs it: set engines to the cgroupfs manager";
  const ask = (): Finding => {
    using manager = new Manager(busAddress(ofUser));
    return ok(`version ${manager.version()}, the ${ofUser ? "user" : "system"}'s manager`);
  };
  return trying(() => talking("ask for its version", ask), advice);
}

function securityModule(name: string, isEnabled: boolean, field: string, cure: string): Finding {
  return isEnabled
    ? ok("enabled")
    : missing("not enabled", `only ${field} needs it: boot with ${name} in lsm=, and ${cure}`);
}

export function checkAppArmor(): Finding {
  return securityModule("apparmor", hasAppArmor(), "process.apparmorProfile", "install the package apparmor");
}

export function checkSelinux(): Finding {
  return securityModule("selinux", hasSelinux(), "an SELinux label", "load a policy");
}

export function checkCriu(): Finding {
  return trying(() => ok(findCriu()), "install the package criu, or a newer one from criu.org");
}
