import { checkEngines } from "../diagnose/engine-checks.ts";
import { fatal, type Finding } from "../diagnose/finding.ts";
import * as host from "../diagnose/host-checks.ts";
import { holds } from "../linux/caller.ts";
import type { Runtime } from "../state/runtime.ts";

export interface Diagnosis extends Finding {
  name: string;
}

function requiredIf(isRequired: boolean, finding: Finding): Finding {
  return isRequired ? fatal(finding) : finding;
}

/** What this host lets this caller do, and whether its engines would use bunc. */
export function doctor(runtime: Runtime): Diagnosis[] {
  const findings: Record<string, Finding> = {
    kernel: host.checkKernel(),
    namespaces: host.checkNamespaces(),
    cgroups: host.checkCgroups(runtime),
    "user-namespaces": requiredIf(!holds("CAP_SYS_ADMIN"), host.checkUserNamespaces()),
    subuids: host.checkSubordinateIds("uid"),
    subgids: host.checkSubordinateIds("gid"),
    libseccomp: host.checkSeccomp(),
    systemd: requiredIf(runtime.cgroupManager === "systemd", host.checkSystemd(runtime)),
    criu: host.checkCriu(),
    apparmor: host.checkAppArmor(),
    selinux: host.checkSelinux(),
    "system-calls": host.checkSystemCalls(),
    ...checkEngines(),
  };
  return Object.entries(findings).map(([name, finding]) => ({ name, ...finding }));
}
