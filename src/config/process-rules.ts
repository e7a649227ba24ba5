import { quote } from "../errors.ts";
import { CAPABILITIES } from "../linux/capabilities.ts";
import { type Problem, Review } from "./problem.ts";
import { CAPABILITY_SETS, type Process } from "./process.ts";
import type { Config } from "./schema.ts";
import { isBefore, isRelease } from "./version.ts";

function checkCapabilities(process: Process, config: Config, review: Review): void {
  for (const set of CAPABILITY_SETS) {
    review.each(
      () => process.capabilities?.[set],
      (name, index) => {
        const path = `process.capabilities.${set}[${index}]`;
        if (!CAPABILITIES.includes(name)) {
          const message = `unknown capability ${quote(name)}`;
          if (isBefore(config.ociVersion, 1) && isRelease(config.ociVersion))
            review.tolerate(path, message, "it is ignored");
          else review.warn(path, `ignoring ${message}`);
        } else if (set === "effective" && !process.capabilities!.permitted.includes(name)) {
          review.error(path, `${name} cannot be effective unless it is permitted too`);
        }
      },
    );
  }
}

function checkScheduler({ scheduler }: Process, review: Review): void {
  if (!scheduler) return;
  const { policy, priority, runtime, deadline, period } = scheduler;
  if (priority !== 0 && policy !== "SCHED_FIFO" && policy !== "SCHED_RR") {
    review.error("process.scheduler.priority", "is only for SCHED_FIFO and SCHED_RR");
  }
  if (runtime + deadline + period !== 0n && policy !== "SCHED_DEADLINE") {
    review.error("process.scheduler", "runtime, deadline and period are only for SCHED_DEADLINE");
  }
}

/** `process` is the config's own, or one for `exec`. */
export function processProblems(process: Process, config: Config): Problem[] {
  const review = new Review();
  review.rule(() => process.args[0] === "" && review.error("process.args[0]", "the executable path is empty"));
  const seen = new Set<string>();
  review.each(
    () => process.rlimits,
    ({ type }, index) => {
      if (seen.has(type))
        review.tolerate(`process.rlimits[${index}].type`, `${type} is listed twice`, "the last counts");
      seen.add(type);
    },
    ({ soft, hard }, index) => {
      if (soft > hard) review.error(`process.rlimits[${index}].soft`, `${soft} is above the hard limit, ${hard}`);
    },
  );
  checkCapabilities(process, config, review);
  review.rule(() => checkScheduler(process, review));
  return review.problems;
}
