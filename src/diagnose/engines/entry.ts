/** What can be wrong with any engine's entry for bunc. */
import { exists, FileType, isSameFile, stat, statIfPresent } from "../../linux/files.ts";
import { cleanPath, lastNameOf } from "../../linux/paths.ts";
import { findProgram } from "../../linux/spawn.ts";
import { type Finding, missing } from "../finding.ts";
import type { Settings } from "./settings.ts";

/** Where the manual has the file `name`. */
export function example(name: string): string {
  return `examples/${name} in bunc's docs`;
}

function locate(program: string): string | undefined {
  return program.includes("/") ? program : findProgram(program);
}

/** `program` is a path, or a name to look up. A link to this executable counts, whatever it is called. */
export function isBunc(program: string | undefined): boolean {
  if (program === undefined) return false;
  if (lastNameOf(program) === "bunc") return true;
  const path = locate(program);
  return path !== undefined && exists(path) && isSameFile(stat(path), stat("/proc/self/exe"));
}

/** The default if that is one of bunc's, and otherwise the first that is. */
export function entryFor(
  runtimes: Settings,
  defaultName: string | undefined,
  programs: (entry: Settings) => (string | undefined)[],
): Settings | undefined {
  const entries = runtimes.children.filter((entry) => entry.name === "bunc" || programs(entry).some(isBunc));
  return entries.find(({ name }) => name === defaultName) ?? entries[0];
}

/** For an engine that has no entry where it looks for one. */
export function noEntry(all: Settings, runtimes: Settings, file: string, exampleName: string): Finding {
  const stray = all.find(({ name }) => name === "bunc");
  if (stray)
    return missing(`${String(stray)} is ignored: it is the wrong table`, `make it ${String(runtimes.at("bunc"))}`);
  return missing(`would not use bunc: ${file} does not add it`, `see ${example(exampleName)}`);
}

/** The engine takes the first of `programs` that exists. */
export function programProblem(entry: Settings, programs: readonly string[]): Finding | undefined {
  const path = programs.map(locate).find((each) => each !== undefined && exists(each));
  const advice = "install bunc there, or correct the path";
  if (path === undefined)
    return missing(`${String(entry)} runs ${programs.join(" or ")}, which does not exist`, advice);
  const status = statIfPresent(path);
  if (status?.type !== FileType.REGULAR || !(status.permissions & 0o111)) {
    return missing(`${String(entry)} runs ${path}, which is not executable`, advice);
  }
  return isBunc(path) ? undefined : missing(`${String(entry)} runs ${path}, which is not bunc`, advice);
}

/** `others` has the state root of each other runtime, by its name. */
export function sharedRootProblem(root: string, others: Map<string, string>, advice: string): Finding | undefined {
  const normal = (path: string): string => cleanPath(path).replace(/^\/var\/run\//, "/run/");
  const [other] = [...others].find(([, each]) => normal(each) === normal(root)) ?? [];
  return other === undefined ? undefined : missing(`bunc would share the state root ${root} with ${other}`, advice);
}
