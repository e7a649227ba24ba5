/** `validate`: all that would stop `create`, as far as can be told without making anything. */
import { parseJson } from "../config/json.ts";
import { parsePartially } from "../config/partial.ts";
import { type Problem, Review } from "../config/problem.ts";
import { configProblems } from "../config/rules.ts";
import type { Config } from "../config/schema.ts";
import { checkValueTypos, keyTypos } from "../config/typos.ts";
import { hostProblems } from "../diagnose/host-support.ts";
import { oldKernel } from "../diagnose/old-kernel.ts";
import { checkCgroup } from "../diagnose/preflight/cgroups.ts";
import { dryRun } from "../diagnose/preflight/dry-run.ts";
import { checkFiles } from "../diagnose/preflight/files.ts";
import { checkPrivileges } from "../diagnose/preflight/privileges.ts";
import { checkSeccomp } from "../diagnose/preflight/seccomp.ts";
import { findBundle, findRootfs } from "../launch/bundle.ts";
import type { Runtime } from "../state/runtime.ts";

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
  const bundle = dryRun(review, "", () => {
    const { path, source } = findBundle({ bundle: directory });
    return { path, document: parseJson(source) };
  });
  if (!bundle) return review.problems;
  const { config, problems } = parsePartially(bundle.document);
  if (!config) return problems;

  review.rule(
    () => config.process ?? review.warn("process", "is absent: the container can be created, but not started"),
  );
  const tooOld = oldKernel();
  if (tooOld) review.warn("", tooOld);
  checkValueTypos(config, review);
  const rootfs = dryRun(review, "root.path", () => findRootfs(bundle.path, config));
  checkFiles(bundle.path, rootfs, config, review);
  checkPrivileges(config, review);
  checkCgroup(runtime, config, review);
  checkSeccomp(config, review);
  return arrange(
    [problems, keyTypos(bundle.document), configProblems(config), hostSupport(config), review.problems].flat(),
  );
}
