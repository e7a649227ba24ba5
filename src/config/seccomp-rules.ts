/** What a seccomp profile must satisfy beyond the types of its fields. */
import { mayProceed, type SeccompAction, takesErrno } from "../linux/seccomp.ts";
import { type Problem, Review } from "./problem.ts";
import type { SeccompProfile } from "./seccomp.ts";

/** libseccomp takes no higher errno. */
const MAX_ERRNO = 4094;

function checkErrno(path: string, action: SeccompAction, errno: number | undefined, review: Review): void {
  if (errno === undefined) return;
  if (!takesErrno(action)) {
    review.tolerate(path, `${action} takes no errno; only SCMP_ACT_ERRNO and SCMP_ACT_TRACE do`, "it is ignored");
  } else if (action === "SCMP_ACT_ERRNO" && errno > MAX_ERRNO) {
    review.error(path, `expected an errno from 0 to ${MAX_ERRNO}, found ${errno}`);
  }
}

function isAlwaysRefused(profile: SeccompProfile, call: string): boolean {
  const rules = profile.syscalls.filter((rule) => rule.names.includes(call));
  if (rules.some((rule) => mayProceed(rule.action))) return false;
  return !mayProceed(profile.defaultAction) || rules.some((rule) => rule.args.length === 0);
}

/** Under the new filter, the init announces the listener with `write` and waits for the answer with `read`. */
function checkListener(profile: SeccompProfile, review: Review): void {
  if (!profile.listenerPath) review.error("linux.seccomp.listenerPath", "is required when a rule has SCMP_ACT_NOTIFY");
  review.each(
    () => profile.syscalls,
    (rule, index) => {
      if (rule.action !== "SCMP_ACT_NOTIFY" || !rule.names.includes("write")) return;
      const message = "SCMP_ACT_NOTIFY cannot be used for the write syscall, which hands the listener over";
      review.error(`linux.seccomp.syscalls[${index}].action`, message);
    },
  );
  for (const call of ["write", "read"].filter((name) => isAlwaysRefused(profile, name))) {
    const message = `must allow ${call} when a rule has SCMP_ACT_NOTIFY: it is needed to hand the listener over`;
    review.error("linux.seccomp.syscalls", message);
  }
}

export function usesListener(profile: SeccompProfile): boolean {
  return profile.syscalls.some((rule) => rule.action === "SCMP_ACT_NOTIFY");
}

export function seccompProblems(profile: SeccompProfile): Problem[] {
  const review = new Review();
  review.rule(() => {
    if (profile.defaultAction === "SCMP_ACT_NOTIFY") {
      const message = "SCMP_ACT_NOTIFY cannot be used as default action: name the calls in a rule";
      review.error("linux.seccomp.defaultAction", message);
    }
    checkErrno("linux.seccomp.defaultErrnoRet", profile.defaultAction, profile.defaultErrnoRet, review);
  });
  review.rule(() => {
    if (!profile.listenerMetadata || profile.listenerPath) return;
    review.tolerate("linux.seccomp.listenerMetadata", "must not be set without listenerPath", "it is ignored");
  });
  review.each(
    () => profile.syscalls,
    (rule, index) => {
      const path = `linux.seccomp.syscalls[${index}]`;
      if (rule.names.length === 0)
        review.tolerate(`${path}.names`, "must name at least one system call", "the rule is ignored");
      checkErrno(`${path}.errnoRet`, rule.action, rule.errnoRet, review);
    },
  );
  review.rule(() => usesListener(profile) && checkListener(profile, review));
  return review.problems;
}
