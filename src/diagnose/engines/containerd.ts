import { lastNameOf, parentOf, resolveFrom } from "../../linux/paths.ts";
import { runProgram } from "../../linux/spawn.ts";
import { type Finding, missing, ok } from "../finding.ts";
import { entryFor, example, noEntry } from "./entry.ts";
import { filesIn, Settings } from "./settings.ts";
import { shimProblem } from "./shim.ts";

const MAIN_FILE = "/etc/containerd/config.toml";

/** What the CRI plugin is called in a file of that version. A table by another of the names is ignored without a word. */
function pluginName(version: number): string {
  return version >= 3 ? "io.containerd.cri.v1.runtime" : version === 2 ? "io.containerd.grpc.v1.cri" : "cri";
}

function versionOf(file: Settings): number | undefined {
  const { value } = file.at("version");
  return typeof value === "number" ? value : undefined;
}

/** `file` and all that it imports. Only the last name of an import may be a pattern here. */
function withImports(file: string, found: Set<string> = new Set()): Set<string> {
  if (found.has(file)) return found;
  found.add(file);
  for (const pattern of Settings.read([file]).at("imports").texts) {
    const path = resolveFrom(parentOf(file), pattern);
    const name = new RegExp(`^${lastNameOf(path).split("*").map(RegExp.escape).join(".*")}$`);
    for (const each of filesIn(parentOf(path), name)) withImports(each, found);
  }
  return found;
}

/** `ctr` needs no set-up, so this is about the CRI. */
export function checkContainerd(program: string): Finding {
  const version = versionOf(Settings.read([MAIN_FILE]));
  const { output } = runProgram({ path: program, args: [program, "--version"], env: [] }, { timeoutMs: 10_000 });
  const isLegacy = / v?1\.\d+\./.test(output);
  const exampleName = isLegacy || version === 2 ? "containerd/config-legacy.toml" : "containerd/config.toml";
  if (isLegacy && (version ?? 1) > 2) {
    return missing(
      `containerd 1 cannot read ${MAIN_FILE}, which has version = ${version}`,
      `see ${example(exampleName)}`,
    );
  }

  const all = Settings.read([...withImports(MAIN_FILE)]);
  const table = all.at("plugins", pluginName(version ?? 1), "containerd");
  const [chosen, runtimes] = [table.at("default_runtime_name").text, table.at("runtimes")];
  const entry = entryFor(runtimes, chosen, (each) => [each.at("options", "BinaryName").text]);
  if (!entry) return noEntry(all, runtimes, MAIN_FILE, exampleName);
  if (all.at("disabled_plugins").texts.some((name) => /(^|\.)cri($|\.)/.test(name))) {
    return missing("the CRI plugin is disabled", `take it out of disabled_plugins in ${MAIN_FILE}`);
  }
  const runcRoot = runtimes.at("runc", "options", "Root").text;
  const others = new Map(runcRoot && entry.name !== "runc" ? [["runc", runcRoot]] : []);
  const use = entry.name === chosen ? "by default" : `for the handler ${entry.name}`;
  return shimProblem(entry, "runtime_type", others) ?? ok(`uses bunc ${use}`);
}
