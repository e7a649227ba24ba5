import { BuncError } from "../errors.ts";
import { describeExit } from "../linux/process.ts";
import { findProgram, runProgram } from "../linux/spawn.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

const PS_TIMEOUT_MS = 60_000;

/** The host's pids of the container's processes. */
export function processIds({ store }: Runtime, id: ContainerId): number[] {
  using container = store.load(id);
  if (container.record.cgroup.owned) return container.cgroup.pids();
  throw new BuncError("unsupported", "cannot list the processes of a container that has no cgroup");
}

/** The heading of the host's `ps`, and its lines for `pids`. */
export function processTable(pids: readonly number[], psArgs: readonly string[]): string {
  const path = findProgram("ps");
  if (!path) throw new BuncError("unsupported", "the table needs ps (package procps); --format json does not");
  const { exit, output } = runProgram({ path, args: ["ps", ...psArgs] }, { timeoutMs: PS_TIMEOUT_MS });
  const [heading = "", ...lines] = output.trim() === "" ? [] : output.split("\n");
  if (exit.code !== 0) throw new BuncError("usage", `ps ${psArgs.join(" ")}: ${describeExit(exit)}: ${heading}`);

  const columnsOf = (line: string): string[] => line.trim().split(/\s+/);
  const column = columnsOf(heading).indexOf("PID");
  if (column < 0) throw new BuncError("usage", `ps ${psArgs.join(" ")}: its output has no PID column`);
  const wanted = new Set(pids.map(String));
  return [heading, ...lines.filter((line) => wanted.has(columnsOf(line)[column] ?? "")), ""].join("\n");
}
