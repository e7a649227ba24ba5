import { usedByChildren } from "./children.ts";

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export function timeMs(work: () => void): number {
  const start = performance.now();
  work();
  return performance.now() - start;
}

export interface Cost {
  wallMs: number;
  cpuMs: number;
  faults: number;
}

export function costOf(work: () => void): Cost {
  const before = usedByChildren();
  const wallMs = timeMs(work);
  const after = usedByChildren();
  return { wallMs, cpuMs: after.cpuMs - before.cpuMs, faults: after.faults - before.faults };
}

const WARM_UP_ROUNDS = 3;

/**
 * What `sample` returns for each subject. They take turns, and the order changes every round, since the
 * kernel is still tearing down one container while the next starts.
 */
export function takeTurns<T, S>(subjects: readonly T[], rounds: number, sample: (subject: T) => S): S[][] {
  const samples = subjects.map((): S[] => []);
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    const turn = round + WARM_UP_ROUNDS;
    const order = subjects.map((_, index) => (index + (turn >> 1)) % subjects.length);
    for (const index of turn % 2 === 0 ? order : order.reverse()) {
      const value = sample(subjects[index]!);
      if (round >= 0) samples[index]!.push(value);
    }
  }
  return samples;
}

/** The median for each subject. */
export function interleaved<T>(subjects: readonly T[], rounds: number, sample: (subject: T) => number): number[] {
  return takeTurns(subjects, rounds, sample).map(median);
}

export function printRow(...cells: string[]): void {
  console.log(`| ${cells.join(" | ")} |`);
}

export function printHeading(...cells: string[]): void {
  console.log();
  printRow(...cells);
  printRow(...cells.map(() => "---"));
}

/** A row of times for bunc, runc and crun, and bunc's ratio to the other two. */
export function printTimes(work: string, times: readonly number[]): void {
  const ratios = times.slice(1).map((time) => `${(times[0]! / time).toFixed(2)}x`);
  printRow(work, ...times.map((time) => `${time.toFixed(1)} ms`), ...ratios);
}

export function printTimesHeading(): void {
  printHeading("Work", "bunc", "runc", "crun", "Against runc", "Against crun");
}
