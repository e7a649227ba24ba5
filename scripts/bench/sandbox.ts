import * as fs from "node:fs";
import { resolve } from "node:path";
import { $ } from "bun";
import { pipe } from "../../src/linux/files.ts";
import { findProgram, spawn } from "../../src/linux/spawn.ts";
import { decodeText } from "../../src/linux/text.ts";
import { interleaved, printHeading, printRow, timeMs } from "./measure.ts";
import { openPodman } from "./podman.ts";
import { type Rig, Runtime } from "./rig.ts";

const ROUNDS = 100;

/** A program that times one `sandbox()` for each line that it reads. Returns the way to ask it. */
function startCaller(interpreter: string, rig: Rig, owner: DisposableStack): () => number {
  const script = `import { createInterface } from "node:readline";
    import { sandbox } from "${resolve("dist/client/index.js")}";
    for await (const _line of createInterface({ input: process.stdin })) {
      const start = performance.now();
      const { exitCode } = await sandbox({ command: ["true"], root: "${rig.scratch}/bunc" });
      console.log(exitCode === 0 ? performance.now() - start : "failed");
    }`;
  fs.writeFileSync(`${rig.scratch}/caller.mjs`, script);
  const [questions, answers] = [pipe(), pipe()];
  using input = questions.reader;
  using output = answers.writer;
  const path = interpreter === "bun" ? process.execPath : findProgram(interpreter)!;
  spawn({ path, args: [interpreter, `${rig.scratch}/caller.mjs`] }, [
    [input, 0],
    [output, 1],
  ]);
  owner.use(questions.writer);
  const buffer = new Uint8Array(100);
  return () => {
    questions.writer.write("\n");
    const time = parseFloat(decodeText(buffer.subarray(0, answers.reader.read(buffer))));
    if (Number.isNaN(time)) throw new Error(`sandbox() failed under ${interpreter}`);
    return time;
  };
}

/** What one sandbox of `true` costs. */
export async function sandbox(rig: Rig): Promise<void> {
  await $`scripts/require-packages bubblewrap`;
  await using podman = await openPodman(rig);
  using callers = new DisposableStack();
  const { bunc } = rig;
  const bundle = rig.bundle();
  const other = ([name, ...args]: string[]): (() => number) => {
    const program = new Runtime(name!, findProgram(name!)!, `${rig.scratch}/${name}`);
    program.commandLine = () => [program.path, ...args];
    return () => timeMs(() => program.call());
  };
  const links = ["bin", "lib", "lib64"].flatMap((name) => ["--symlink", `usr/${name}`, `/${name}`]);
  const mounts = ["--ro-bind", "/usr", "/usr", ...links, "--proc", "/proc", "--dev", "/dev", "--tmpfs", "/tmp"];
  const subjects: Record<string, () => number> = {
    "`run --system-root`": () => timeMs(() => bunc.call("run", "--system-root", bunc.newId(), "--", "true")),
    "`run` of a bundle": () => timeMs(() => bunc.call("run", "--bundle", bundle, bunc.newId())),
    "`sandbox()` under Node": startCaller("node", rig, callers),
    "`sandbox()` under Bun": startCaller("bun", rig, callers),
    "`podman run --rm`, with crun": other(podman.commandLine(rig.runtimes[2]!)),
    "bubblewrap, which sets no limit": other(["bwrap", "--unshare-all", "--die-with-parent", ...mounts, "true"]),
  };
  const times = interleaved(Object.values(subjects), ROUNDS, (sample) => sample());
  printHeading("One `true`", "Wall time", "Against `run --system-root`", "Against Podman");
  Object.keys(subjects).forEach((name, index) => {
    const time = times[index]!;
    printRow(name, `${time.toFixed(1)} ms`, ...[times[0]!, times[4]!].map((base) => `${(time / base).toFixed(2)}x`));
  });
}
