/** Whether the caller may give a container the ids, capabilities and rlimits that its config asks for. */
import { parseIdMap } from "../../config/id-mappings.ts";
import { namespaceMode } from "../../config/namespaces.ts";
import type { Review } from "../../config/problem.ts";
import type { Config } from "../../config/schema.ts";
import {
  allCapabilities,
  effectiveGid,
  effectiveUid,
  heldCapabilities,
  holds,
  inUserNamespace,
} from "../../linux/caller.ts";
import { readTextIfPresent } from "../../linux/files.ts";
import { hardLimit } from "../../linux/rlimit.ts";
import { findProgram } from "../../linux/spawn.ts";
import { planCapabilities } from "../../plan/capabilities.ts";
import { dryRun } from "./dry-run.ts";
import { isCovered, subordinateIdAdvice, subordinateIds } from "./subordinate-ids.ts";

/** A setting of the host that denies the caller a user namespace, and its cure. */
export function userNamespaceBar(): { cause: string; advice: string } | undefined {
  const bars = [
    ["user.max_user_namespaces", "0", "15000"],
    ...(holds("CAP_SYS_ADMIN") ? [] : [["kernel.unprivileged_userns_clone", "0", "1"]]),
  ];
  const [name, value, cure] =
    bars.find(([name, value]) => readTextIfPresent(`/proc/sys/${name!.replace(".", "/")}`)?.trim() === value) ?? [];
  return name ? { cause: `${name} is ${value}`, advice: `as root, run "sysctl ${name}=${cure}"` } : undefined;
}

function checkMappings(config: Config, kind: "uid" | "gid", review: Review): void {
  const field = `linux.${kind}Mappings`;
  const isPrivileged = holds(`CAP_SET${kind.toUpperCase()}`);
  const own = kind === "uid" ? effectiveUid() : effectiveGid();
  const callers = parseIdMap(readTextIfPresent(`/proc/self/${kind}_map`) ?? "0 0 4294967295");
  const subordinate = isPrivileged ? undefined : subordinateIds(kind);
  review.each(
    () => config.linux[`${kind}Mappings`],
    ({ hostID: start, size }, index) => {
      const [path, ids] = [`${field}[${index}]`, `the ${kind}s ${start} to ${start + size - 1}`];
      // The kernel wants each range inside a single one of the parent namespace's.
      if (!callers.some((range) => isCovered({ start, size }, [{ start: range.containerID, size: range.size }]))) {
        if (inUserNamespace())
          review.error(path, `${ids} are not a range of the caller's user namespace`, "unsupported");
        return;
      }
      if (!subordinate || (start === own && size === 1)) return;
      const helper = `new${kind}map`;
      if (!findProgram(helper))
        review.error(field, `mapping these ids needs ${helper} (package uidmap)`, "unsupported");
      if (isCovered({ start, size }, subordinate.ranges)) return;
      const message = `/etc/sub${kind} does not give the caller ${ids}; ${subordinateIdAdvice(kind, { start, size })}`;
      review.problems.push({ path, message, code: "unsupported", warning: !subordinate.isComplete });
    },
  );
}

function checkUserNamespace(config: Config, review: Review): void {
  const mode = namespaceMode(config, "user");
  if (mode === "inherited" && !holds("CAP_SYS_ADMIN")) {
    const message =
      'a caller without CAP_SYS_ADMIN needs a user namespace; "bunc spec --rootless" writes such a config';
    review.error("linux.namespaces", message, "unsupported");
  }
  if (mode !== "new") return;
  const bar = userNamespaceBar();
  if (bar)
    review.error("linux.namespaces", `no user namespace can be made: ${bar.cause}; ${bar.advice}`, "unsupported");
  checkMappings(config, "uid", review);
  checkMappings(config, "gid", review);
}

export function checkPrivileges(config: Config, review: Review): void {
  review.rule(() => checkUserNamespace(config, review));
  dryRun(review, "process.capabilities", (log) => {
    const grantable = namespaceMode(config, "user") === "inherited" ? heldCapabilities() : allCapabilities();
    planCapabilities(config.process?.capabilities, grantable, log);
  });
  review.each(
    () => (holds("CAP_SYS_RESOURCE") && !inUserNamespace() ? [] : config.process?.rlimits),
    ({ type, hard }, index) => {
      const own = hardLimit(type);
      const message = `${hard} is above the caller's hard limit, ${own}, and raising it needs CAP_SYS_RESOURCE`;
      if (hard > own) review.error(`process.rlimits[${index}].hard`, message, "unsupported");
    },
  );
}
