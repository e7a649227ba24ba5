/** The cgroup of a new container. Its driver is chosen here, and recorded for `open.ts`. */
import { BuncError } from "../errors.ts";
import { absentCgroup } from "./absent.ts";
import type { CgroupLayout, CgroupRecord, CgroupRequest, NewCgroup } from "./cgroup.ts";
import { isPermitted, NewCgroupfs, placeAt } from "./cgroupfs.ts";
import { resolveRules } from "./devices/rules.ts";
import { requireEmpty } from "./empty.ts";
import { findHierarchies, layOut } from "./host.ts";
import { initialSettings } from "./limits/initial.ts";
import { isHint } from "./limits/setting.ts";
import defer * as systemd from "./systemd/driver.ts";

/** Decides where a new container's cgroup will be, and checks that the place is free. It changes nothing. */
export function chooseCgroup(request: CgroupRequest): NewCgroup {
  const { manager, id, config, rootless, log } = request;
  const { cgroupsPath, resources = {} } = config.linux;
  const mounts = findHierarchies();
  const recordOf = (layout: CgroupLayout, owned: boolean): CgroupRecord => ({
    manager,
    owned,
    rootless,
    ociVersion: config.ociVersion,
    claimant: request.creator,
    ...layout,
  });
  const absent = (cause: string): NewCgroup => {
    const callers = layOut(mounts, ({ own }) => own);
    const record = recordOf(callers, false);
    // Although none is applied, runc refuses a rule that is malformed.
    resolveRules(resources.devices ?? []);
    for (const wanted of initialSettings(record, resources, log).filter(({ optional }) => !optional)) {
      // runc refuses an ordinary user even a hint. Only crun has a disabled manager, and that refuses nothing.
      const mayLack = wanted.bestEffort || (manager === "disabled" && isHint(wanted));
      if (!mayLack) throw new BuncError("unsupported", `${wanted.field}: ${cause}`);
      log.warn(`${wanted.field}: ignored, since the container has no cgroup`);
    }
    return absentCgroup(record);
  };

  if (manager === "systemd") return systemd.chooseUnit(request, mounts, (layout) => recordOf(layout, true));
  if (manager === "disabled") return absent("cannot be applied while the cgroup manager is disabled");
  const layout = placeAt(cgroupsPath || id, mounts, log);
  if (rootless && !cgroupsPath && !isPermitted(layout, mounts)) {
    const cure = "on cgroup v2, --systemd-cgroup gets one that is delegated to this user";
    return absent(`rootless needs no limits + no cgrouppath when no permission is granted for cgroups (${cure})`);
  }
  if (mounts.length === 0) throw new BuncError("unsupported", "linux.cgroupsPath: no cgroup filesystem is mounted");
  requireEmpty(layout);
  return new NewCgroupfs(recordOf(layout, true), request);
}
