import { readTextIfPresent } from "../../linux/files.ts";
import { tolerating } from "../../linux/syscall.ts";
import { type Finding, missing, ok } from "../finding.ts";
import { entryFor, example, isBunc, noEntry, programProblem } from "./entry.ts";
import { Settings } from "./settings.ts";
import { shimProblem } from "./shim.ts";

const [FILE, EXAMPLE] = ["/etc/docker/daemon.json", "docker/daemon.json"];
const BUILD_VARIABLE = "DOCKER_BUILDKIT_RUNC_COMMAND";

/** Only the environment of the running daemon tells, and only root can read that. */
function aboutBuilds(pidFile: string): string {
  const read = (path: string): string | undefined =>
    tolerating(["EACCES", "EPERM", "ESRCH"], () => readTextIfPresent(path));
  const environment = read(`/proc/${parseInt(read(pidFile) ?? "")}/environ`)?.split("\0");
  if (!environment) return "";
  const program = environment.find((each) => each.startsWith(`${BUILD_VARIABLE}=`))?.slice(BUILD_VARIABLE.length + 1);
  return isBunc(program) ? ", and for builds" : `, but not for builds: that takes ${BUILD_VARIABLE}`;
}

export function checkDocker(): Finding {
  const all = Settings.read([FILE]);
  const [chosen, runtimes] = [all.at("default-runtime").text, all.at("runtimes")];
  const entry = entryFor(runtimes, chosen, (each) => [each.at("path").text, each.at("options", "BinaryName").text]);
  if (!entry) return noEntry(all, runtimes, FILE, EXAMPLE);

  const runcRoot = `${all.at("exec-root").text ?? "/run/docker"}/runtime-runc`;
  const path = entry.at("path").text;
  if (path !== undefined) {
    const advice = `that is safe, and all that Docker 23 can do; for a later one see ${example(EXAMPLE)}`;
    return programProblem(entry, [path]) ?? missing(`bunc would share the state root ${runcRoot} with runc`, advice);
  }
  const use = entry.name === chosen ? "by default" : `with --runtime ${entry.name}`;
  return (
    shimProblem(entry, "runtimeType", new Map([["Docker's runc", runcRoot]])) ??
    ok(`uses bunc ${use}${aboutBuilds(all.at("pidfile").text ?? "/run/docker.pid")}`)
  );
}
