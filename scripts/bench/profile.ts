import * as fs from "node:fs";
import { interleaved, median, printHeading, printRow, timeMs } from "./measure.ts";
import { type Rig } from "./rig.ts";

const ROUNDS = 200;

/** The median of each step that `--debug` reports for `run`, and of the time that no step covers. */
function steps(rig: Rig): void {
  const [bundle, log] = [rig.bundle(), `${rig.scratch}/steps.log`];
  const samples = new Map<string, number[]>();
  const note = (name: string, ms: number): void => void samples.set(name, [...(samples.get(name) ?? []), ms]);
  for (let round = 0; round < ROUNDS; round++) {
    const total = timeMs(() => rig.bunc.call("--debug", "--log", log, "run", "--bundle", bundle, rig.bunc.newId()));
    let covered = 0;
    for (const [, init, name, ms] of fs.readFileSync(log, "utf8").matchAll(/(init )?step: (.+): ([\d.]+) ms/g)) {
      note(init ? `In the init: ${name}` : name!, Number(ms));
      if (!init) covered += Number(ms);
    }
    note("The rest", total - covered);
    note("In all", total);
    fs.rmSync(log);
  }
  printHeading("Step of `run`", "Time");
  for (const [name, times] of samples) printRow(name, `${median(times).toFixed(2)} ms`);
}

/** What every command pays before it does anything. */
function floor(rig: Rig): void {
  const programs = [rig.floor, ...rig.runtimes];
  const times = interleaved(programs, ROUNDS, (program) => timeMs(() => program.call("--version")));
  printHeading("`--version`", "Time");
  for (const [index, { name }] of programs.entries()) printRow(name, `${times[index]!.toFixed(1)} ms`);
}

export function profile(rig: Rig): void {
  steps(rig);
  floor(rig);
}
