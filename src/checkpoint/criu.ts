/** Finding the installed CRIU, and making sense of its log. */
import { applying, BuncError, quote } from "../errors.ts";
import { findProgram, runProgram } from "../linux/spawn.ts";

const [OLDEST_MAJOR, OLDEST_MINOR] = [4, 1];
const QUESTION_TIMEOUT_MS = 30_000;

/** With these, the error fits the 8 KiB that conmon reads. */
const [MAX_QUOTED_LINES, MAX_LINE_LENGTH] = [8, 400];

function ask(path: string, ...args: string[]): string {
  const program = { path, args: ["criu", ...args] };
  return applying("criu", () => runProgram(program, { timeoutMs: QUESTION_TIMEOUT_MS }), "checkpoint-failed").output;
}

/** The path of a CRIU that is recent enough. */
export function findCriu(): string {
  const needed = `checkpoint and restore need CRIU ${OLDEST_MAJOR}.${OLDEST_MINOR} or later`;
  const path = findProgram("criu");
  if (!path) throw new BuncError("unsupported", `criu is not installed: ${needed}`);
  const output = ask(path, "--version");
  const version = /^Version: (\d+)\.(\d+)\S*/m.exec(output);
  if (!version) throw new BuncError("checkpoint-failed", `${path} --version gave no version: ${quote(output.trim())}`);
  const age = Number(version[1]) - OLDEST_MAJOR || Number(version[2]) - OLDEST_MINOR;
  if (age < 0) throw new BuncError("unsupported", `${path} is version ${version[1]}.${version[2]}: ${needed}`);
  return path;
}

/** Without it, CRIU's pre-dump fails on an assertion. Any other failure of the check will show in the dump. */
export function requireMemoryTracking(path: string, flag: string): void {
  if (!ask(path, "check", "--feature", "mem_dirty_track").includes("Dirty tracking is OFF")) return;
  const cause = "the kernel does not track which pages have changed (CONFIG_MEM_SOFT_DIRTY, which arm64 lacks)";
  throw new BuncError("unsupported", `${flag}: ${cause}`);
}

/** The last errors in a log, without their times and places in CRIU's source. It logs some that it survives, too. */
export function loggedErrors(log: string): string[] {
  const errors = log.split("\n").flatMap((line) => /\bError \([^)]*\): (.+)/.exec(line)?.[1]?.trim() ?? []);
  return [...new Set(errors)].slice(-MAX_QUOTED_LINES).map((error) => error.slice(0, MAX_LINE_LENGTH));
}
