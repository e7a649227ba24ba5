import { type Finding, ok } from "../finding.ts";
import { entryFor, noEntry, programProblem, sharedRootProblem } from "./entry.ts";
import { filesIn, Settings } from "./settings.ts";

export function checkCrio(): Finding {
  const all = Settings.read(["/etc/crio/crio.conf", ...filesIn("/etc/crio/crio.conf.d", /./)]);
  const [chosen, runtimes] = [all.at("crio", "runtime", "default_runtime").text, all.at("crio", "runtime", "runtimes")];
  const program = (each: Settings): string => each.at("runtime_path").text ?? each.name;
  const entry = entryFor(runtimes, chosen, (each) => [program(each)]);
  if (!entry) return noEntry(all, runtimes, "/etc/crio", "crio/50-bunc.conf");

  // A handler without a root gets that of CRI-O's own default runtime.
  const root = (each: Settings): string => each.at("runtime_root").text ?? "/run/crun";
  const others = new Map([
    ["runc", "/run/runc"],
    ["crun", "/run/crun"],
  ]);
  for (const each of runtimes.children) if (program(each) !== program(entry)) others.set(each.name, root(each));
  const use = entry.name === chosen ? "by default" : `for the handler ${entry.name}`;
  return (
    programProblem(entry, [program(entry)]) ??
    sharedRootProblem(root(entry), others, `set runtime_root in ${String(entry)} to "/run/bunc"`) ??
    ok(`uses bunc ${use}`)
  );
}
