import { $ } from "bun";
import { interleaved, printHeading, printRow, timeMs } from "./measure.ts";
import type { Rig } from "./rig.ts";

const ROUNDS = 5;

const REDIS = `redis-server --save '' >/dev/null & until redis-cli ping >/dev/null 2>&1; do sleep 0.01; done
  redis-benchmark -q -n 2000 -t get`;

const WORKS: Readonly<Record<string, string>> = {
  Nothing: "true",
  "Python, computing": "python3 -c 'sum(n * n for n in range(10_000_000))'",
  "Python, importing": "python3 -c 'import asyncio, email.parser, http.server, json, sqlite3'",
  "Redis and its client, 2,000 requests": REDIS,
  "10,000 calls and nothing else": "dd if=/dev/zero of=/dev/null bs=1 count=5000",
};

/** How much `--record-seccomp` slows programs from Debian. */
export async function recording({ bunc, scratch }: Rig): Promise<void> {
  const root = (await $`scripts/debian-root bookworm nginx,python3,redis-server`.text()).trim();
  printHeading("Work", "Plain", "Recorded", "Ratio");
  for (const [name, script] of Object.entries(WORKS)) {
    const [plain, recorded] = interleaved([[], ["--record-seccomp", `${scratch}/profile.json`]], ROUNDS, (flags) =>
      timeMs(() => bunc.call("run", "--rootfs", root, ...flags, bunc.newId(), "--", "sh", "-c", script)),
    ) as [number, number];
    printRow(name, `${plain.toFixed(0)} ms`, `${recorded.toFixed(0)} ms`, `${(recorded / plain).toFixed(1)}x`);
  }
}
