import * as fs from "node:fs";
import { viewWithControllers } from "./cgroup-view.ts";
import { median, printHeading, printRow } from "./measure.ts";
import type { Rig, Runtime } from "./rig.ts";

const TRIES = 10;
const STEP_KIB = 64;
const MAX_KIB = 32 * 1024;

/** The smallest limit at which `echo` runs every time, by bisection. */
function smallestMemoryKib(rig: Rig, runtime: Runtime, pids: number | undefined): number | undefined {
  const works = (kib: number): boolean => {
    const bundle = rig.bundle((config) => {
      config.process.args = ["/bin/echo"];
      Object.assign(config.linux.resources, { memory: { limit: kib * 1024 }, pids: pids && { limit: pids } });
    });
    return Array.from({ length: TRIES }).every(() => {
      const id = runtime.newId();
      const succeeded = runtime.succeeds("run", "--bundle", bundle, id);
      if (!succeeded) runtime.succeeds("delete", "--force", id);
      return succeeded;
    });
  };
  if (!works(MAX_KIB)) return undefined;
  let [failing, working] = [0, MAX_KIB];
  while (working - failing > STEP_KIB) {
    const middle = (failing + working) / 2;
    if (works(middle)) working = middle;
    else failing = middle;
  }
  return working;
}

function waitingInitKib(rig: Rig, runtime: Runtime): number {
  const [id, pidFile] = [runtime.newId(), `${rig.scratch}/pid`];
  runtime.call("create", "--bundle", rig.bundle(), "--pid-file", pidFile, id);
  const memory = fs.readFileSync(`/proc/${fs.readFileSync(pidFile, "utf8")}/smaps_rollup`, "utf8");
  runtime.call("delete", "--force", id);
  return Number(/^Rss:\s+(\d+)/m.exec(memory)![1]);
}

/** By GNU time, since a child's peak starts from its parent's size, and Bun's would hide it. */
function peakKib(rig: Rig, runtime: Runtime): number {
  const command = [
    "/usr/bin/time",
    "--format=%M",
    ...runtime.commandLine("run", "--bundle", rig.bundle(), runtime.newId()),
  ];
  return Number(String(Bun.spawnSync(command).stderr));
}

export function footprint(rig: Rig): void {
  const row = (name: string, cell: (runtime: Runtime) => string): void => printRow(name, ...rig.runtimes.map(cell));
  const typical = (sample: () => number): number => median(Array.from({ length: TRIES }, sample));
  const limit = (kib: number | undefined): string => (kib === undefined ? "does not start" : `${kib} KiB`);
  printHeading("Footprint", "bunc", "runc", "crun");
  {
    using _view = viewWithControllers();
    row("Smallest memory limit for `echo`", (runtime) => limit(smallestMemoryKib(rig, runtime, undefined)));
    row("The same with `pids.limit` 1", (runtime) => limit(smallestMemoryKib(rig, runtime, 1)));
  }
  row("Waiting init, resident", (runtime) => `${typical(() => waitingInitKib(rig, runtime))} KiB`);
  row("`run`, peak resident", (runtime) => `${(typical(() => peakKib(rig, runtime)) / 1024).toFixed(1)} MiB`);
  row("Executable", (runtime) => `${(fs.statSync(runtime.path).size / 1e6).toFixed(1)} MB`);
}
