/** Whether the config's seccomp profile compiles on this host. */
import { refusesUnknownCalls } from "../../config/annotations.ts";
import { isFatal, type Review } from "../../config/problem.ts";
import type { Config } from "../../config/schema.ts";
import { seccompProblems } from "../../config/seccomp-rules.ts";
import { compileProgram, openLibseccomp } from "../../seccomp/compile.ts";
import { requireCompilable } from "../../seccomp/trial.ts";
import { dryRun } from "./dry-run.ts";

export function checkSeccomp(config: Config, review: Review): void {
  dryRun(review, "linux.seccomp", (log) => {
    const { seccomp } = config.linux;
    if (!seccomp) return;
    const library = openLibseccomp();
    // The profile's own problems are reported with the other rules.
    if (seccompProblems(seccomp).some(isFatal)) return;
    requireCompilable(seccomp);
    compileProgram(library, seccomp, log, refusesUnknownCalls(config));
  });
}
