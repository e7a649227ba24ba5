/** An entry that containerd's runc shim serves, as those of containerd and of Docker are. */
import { isSystemdRunning } from "../../cgroup/systemd/manager.ts";
import { type Finding, missing } from "../finding.ts";
import { programProblem, sharedRootProblem } from "./entry.ts";
import type { Settings } from "./settings.ts";

const SHIM = "io.containerd.runc.v2";
const SHIMS_ROOT = "/run/containerd/runc";

export function shimProblem(entry: Settings, typeKey: string, others: Map<string, string>): Finding | undefined {
  const options = entry.at("options");
  if (entry.at(typeKey).text !== SHIM)
    return missing(`${String(entry)} lacks the runc shim`, `set ${typeKey} to "${SHIM}"`);
  const program = options.at("BinaryName").text;
  if (program === undefined)
    return missing(`${String(entry)} runs runc`, `set BinaryName in ${String(options)} to bunc's path`);
  if (options.at("SystemdCgroup").value === true && !isSystemdRunning()) {
    return missing(`${String(options)} has SystemdCgroup, and systemd is not running`, "set it to false");
  }
  const roots = new Map([["runc", SHIMS_ROOT], ...others]);
  const advice = `set Root in ${String(options)} to a directory of its own`;
  return programProblem(entry, [program]) ?? sharedRootProblem(options.at("Root").text ?? SHIMS_ROOT, roots, advice);
}
