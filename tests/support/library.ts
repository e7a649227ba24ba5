import * as fs from "node:fs";
import { join } from "node:path";
import { readOrEmpty } from "./sandbox.ts";

/** The library as it is published. */
export const LIBRARY = join(import.meta.dir, "../../dist/client/index.js");

export const clientOf = (box) => ({
  root: box.stateRoot,
  executable: box.executable,
  onWarning(message) {
    throw new Error(`unexpected warning: ${message}`);
  },
});

const sandboxCgroups = () =>
  String(Bun.spawnSync(["find", "/sys/fs/cgroup", "-type", "d", "-name", "*sandbox-*-*"]).stdout);

/** The library chooses the IDs, so whatever has such a name counts. */
export function sandboxLeftovers(box) {
  const processes = fs
    .readdirSync("/proc")
    .filter((pid) => /^\d+$/.test(pid) && /^State:\s+[^ZX]/m.test(readOrEmpty(`/proc/${pid}/status`)));
  const ours = processes.filter((pid) =>
    /sandbox-[\da-f]{8}-|^bunc-writer/.test(readOrEmpty(`/proc/${pid}/cmdline`) + readOrEmpty(`/proc/${pid}/cgroup`)),
  );
  return [...box.leftovers(), ...ours.map((pid) => `process ${pid}`), ...sandboxCgroups().split("\n").filter(Boolean)];
}
