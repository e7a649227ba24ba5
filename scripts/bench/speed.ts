import * as fs from "node:fs";
import { becomeSubreaper, reap } from "./children.ts";
import { type Cost, costOf, median, printHeading, printRow, takeTurns } from "./measure.ts";
import type { Rig, Runtime } from "./rig.ts";

const ROUNDS = 200;

// The tests have no types, and an import would have them checked.
const { podmanProfile } = require("../../tests/support/engine-profile.ts") as { podmanProfile(held: string[]): object };

interface Work {
  name: string;
  /** How many commands it is. The floor's program is run as many times. */
  commands: number;
  action(runtime: Runtime): void;
}

/** The calls are those that containerd makes. `running` has a container of each runtime. */
function works(rig: Rig, running: ReadonlyMap<Runtime, string>): Work[] {
  const [plain, sleeper, pidFile] = [rig.bundle(), rig.sleeper(), `${rig.scratch}/pid`];
  const filtered = rig.bundle((config) => (config.linux.seccomp = podmanProfile(config.process.capabilities.bounding)));
  const log = ["--log", `${rig.scratch}/log.json`, "--log-format", "json"];
  const reapProcess = (): unknown => reap(Number(fs.readFileSync(pidFile, "utf8")));
  const probe = `${rig.scratch}/probe.json`;
  fs.writeFileSync(probe, JSON.stringify(JSON.parse(fs.readFileSync(`${plain}/config.json`, "utf8")).process));

  const podContainer = (runtime: Runtime): void => {
    const id = runtime.newId();
    runtime.call(...log, "create", "--bundle", sleeper, "--pid-file", pidFile, id);
    runtime.call(...log, "start", id);
    runtime.call(...log, "kill", id, "15");
    runtime.call(...log, "kill", id, "9");
    reapProcess();
    // The container has stopped by now, which not every runtime takes in silence.
    runtime.succeeds(...log, "kill", "--all", id, "9");
    runtime.call(...log, "delete", id);
  };
  const exec = (runtime: Runtime): void => {
    runtime.call(...log, "exec", "--process", probe, "--detach", "--pid-file", pidFile, running.get(runtime)!);
    reapProcess();
  };
  const run = (bundle: string) => (runtime: Runtime) => runtime.call("run", "--bundle", bundle, runtime.newId());
  return [
    { name: "A pod's container", commands: 6, action: podContainer },
    { name: "`exec`", commands: 1, action: exec },
    { name: "`state`", commands: 1, action: (runtime) => runtime.call("state", running.get(runtime)!) },
    { name: "`run`", commands: 1, action: run(plain) },
    { name: "`run` with Podman's seccomp profile", commands: 1, action: run(filtered) },
  ];
}

function measure(rig: Rig, { commands, action }: Work): Cost[][] {
  const floor = (): void => Array.from({ length: commands }).forEach(() => rig.floor.call());
  const subjects = [...rig.runtimes.map((runtime) => () => action(runtime)), floor];
  return takeTurns(subjects, ROUNDS, costOf);
}

export function speed(rig: Rig): void {
  using _subreaper = becomeSubreaper();
  using alive = new DisposableStack();
  const running = new Map(rig.runtimes.map((runtime) => [runtime, runtime.newId()]));
  for (const [runtime, id] of running) {
    const pidFile = `${rig.scratch}/${id}.pid`;
    runtime.call("run", "--detach", "--bundle", rig.sleeper(), "--pid-file", pidFile, id);
    alive.defer(() => {
      runtime.call("kill", id, "9");
      reap(Number(fs.readFileSync(pidFile, "utf8")));
      runtime.call("delete", id);
    });
  }
  const results = works(rig, running).map((work) => [work.name, measure(rig, work)] as const);

  const tables = { wallMs: "Wall time", cpuMs: "Processor time", faults: "Page faults" } as const;
  for (const [key, title] of Object.entries(tables) as [keyof Cost, string][]) {
    printHeading(title, "bunc", "runc", "crun", "Floor", "Against runc", "Against crun");
    for (const [name, samples] of results) {
      const medians = samples.map((costs) => median(costs.map((cost) => cost[key])));
      const ratios = medians.slice(1, 3).map((peer) => `${(medians[0]! / peer).toFixed(2)}x`);
      printRow(
        name,
        ...medians.map((each) => (key === "faults" ? each.toFixed(0) : `${each.toFixed(1)} ms`)),
        ...ratios,
      );
    }
  }
}
