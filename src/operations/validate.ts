/** `validate`: all that would stop `create`, as far as can be told without making anything. */
import { refusesUnknownCalls } from "../config/annotations.ts";
import { parseJson } from "../config/json.ts";
import { isFatal, type Problem, Review } from "../config/problem.ts";
import { configProblems } from "../config/rules.ts";
import { salvage } from "../config/salvage.ts";
import type { Config } from "../config/schema.ts";
import { seccompProblems } from "../config/seccomp-rules.ts";
import { checkValueTypos, keyTypos } from "../config/typos.ts";
import { compileProgram, openLibseccomp } from "../seccomp/compile.ts";
import { requireCompilable } from "../seccomp/trial.ts";
import { findBundle } from "./bundle.ts";
import { hostProblems } from "./host-support.ts";
import { checkCgroup } from "./preflight/cgroups.ts";
import { checkFiles } from "./preflight/files.ts";
import { checkPrivileges } from "./preflight/privileges.ts";
import { rehearse } from "./preflight/rehearsal.ts";
import type { Runtime } from "./runtime.ts";

function checkSeccomp(config: Config, review: Review): void {
  rehearse(review, "linux.seccomp", (log) => {
    const { seccomp } = config.linux;
    if (!seccomp) return;
    const library = openLibseccomp();
    // The profile's own problems are reported with the other rules.
    if (seccompProblems(seccomp).some(isFatal)) return;
    requireCompilable(seccomp);
    compileProgram(library, seccomp, log, refusesUnknownCalls(config));
  });
}

function hostSupport(config: Config): Problem[] {
  let process: Config["process"];
  new Review().rule(() => (process = config.process));
  return hostProblems(config, process);
}

/** In the order of their paths, each once. */
function arrange(problems: readonly Problem[]): Problem[] {
  const unique = new Map(problems.map((problem) => [`${problem.path}\n${problem.message}`, problem]));
  return [...unique.values()]
    .map((problem) => ({ problem, key: problem.path.replace(/\d+/g, (digits) => digits.padStart(8, "0")) }))
    .sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key)))
    .map(({ problem }) => problem);
}

export function validate(runtime: Runtime, directory: string): Problem[] {
  const review = new Review();
  const bundle = rehearse(review, "", () => {
    const { path, source } = findBundle(directory);
    return { path, document: parseJson(source) };
  });
  if (!bundle) return review.problems;
  const { config, problems } = salvage(bundle.document);
  if (!config) return problems;

  review.rule(
    () => config.process ?? review.warn("process", "is absent: the container can be created, but not started"),
  );
  checkValueTypos(config, review);
  checkFiles(bundle.path, config, review);
  checkPrivileges(config, review);
  checkCgroup(runtime, config, review);
  checkSeccomp(config, review);
  return arrange(
    [problems, keyTypos(bundle.document), configProblems(config), hostSupport(config), review.problems].flat(),
  );
}
