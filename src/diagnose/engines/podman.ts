import { type Finding, missing, ok } from "../finding.ts";
import { entryFor, example, isBunc, noEntry, programProblem } from "./entry.ts";
import { filesIn, Settings } from "./settings.ts";

const EXAMPLE = "podman/50-bunc.conf";

function files(): string[] {
  const { CONTAINERS_CONF, CONTAINERS_CONF_OVERRIDE, XDG_CONFIG_HOME, HOME } = process.env;
  const withDropIns = (directory: string): string[] => [
    `${directory}/containers/containers.conf`,
    ...filesIn(`${directory}/containers/containers.conf.d`, /\.conf$/),
  ];
  const own = XDG_CONFIG_HOME ?? (HOME && `${HOME}/.config`);
  const usual = CONTAINERS_CONF
    ? [CONTAINERS_CONF]
    : ["/usr/share", "/etc", ...(own ? [own] : [])].flatMap(withDropIns);
  return CONTAINERS_CONF_OVERRIDE ? [...usual, CONTAINERS_CONF_OVERRIDE] : usual;
}

/** Podman passes no `--root`, so each runtime has its own. */
export function checkPodman(): Finding {
  const all = Settings.read(files());
  const [chosen, runtimes] = [all.at("engine", "runtime"), all.at("engine", "runtimes")];
  if (chosen.text?.startsWith("/") && isBunc(chosen.text)) {
    return programProblem(all.at("engine"), [chosen.text]) ?? ok("uses bunc by default");
  }
  const entry = entryFor(runtimes, chosen.text, ({ texts }) => texts);
  if (!entry && chosen.text === "bunc") {
    return missing(`the default runtime is bunc, which ${String(runtimes)} lacks`, `see ${example(EXAMPLE)}`);
  }
  if (!entry) return noEntry(all, runtimes, "containers.conf", EXAMPLE);
  // Podman looks in PATH for a runtime that is at none of its paths.
  const use = entry.name === chosen.text ? "by default" : `with --runtime ${entry.name}`;
  return programProblem(entry, [...entry.texts, entry.name]) ?? ok(`uses bunc ${use}`);
}
