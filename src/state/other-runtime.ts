/**
 * Tells another runtime's directory in the state root from one of bunc's that lacks the mark, as those of the first
 * release do. Every runtime keeps a container in `ROOT/ID`, and an engine may give them all the same root.
 */
import { BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { isSameFile, listDirectory, openDirectory, readTextIfPresent, stat } from "../linux/files.ts";
import { lastNameOf } from "../linux/paths.ts";
import { tolerating } from "../linux/syscall.ts";
import type { ContainerId } from "./id.ts";

const UNKNOWN = "another runtime";

/** The files that only bunc keeps, and the draft of `hook`. */
const OWN_FILE = /^(previous\.json|\.?hook(\.\d+)?|exit-status|start\.sock|cgroup-yard)$/;
/** The files that bunc keeps and others do too. */
const COMMON_FILE = /^(state\.json|config\.json|notify)$/;

interface Signature {
  runtime: string;
  /** A key of its `state.json`. */
  key?: string;
  /** Files that only it keeps. */
  file: RegExp;
}

const SIGNATURES: readonly Signature[] = [
  { runtime: "runc", key: "init_process_pid", file: /^(state-\d+|runc\.\w+|criu-root)$/ },
  { runtime: "crun", file: /^(status(\.tmp)?|seccomp\.bpf|devs)$/ },
  { runtime: "youki", key: "useSystemd", file: /^youki_config\.json$/ },
];

/** The keys of `state.json`. There are none if it is missing, or is no JSON object. */
function stateKeys(directory: Fd): string[] {
  const text = readTextIfPresent("state.json", directory) ?? "";
  try {
    return text.trimStart().startsWith("{") ? Object.keys(JSON.parse(text) as object) : [];
  } catch {
    return [];
  }
}

/** A runtime that is creating `id` now. Its directory may be empty, or hold just a config, until its hooks have run. */
function creatingRuntime(id: ContainerId): string | undefined {
  using proc = openDirectory("/proc");
  for (const { name: pid } of listDirectory(proc)) {
    if (!/^\d+$/.test(pid)) continue;
    const commandLine = tolerating(["EACCES", "EPERM"], () => readTextIfPresent(`${pid}/cmdline`, proc));
    const [program = "", ...args] = commandLine?.split("\0") ?? [];
    if (!args.includes(id) || !args.some((word) => ["create", "run", "restore"].includes(word))) continue;
    const runtime = SIGNATURES.find((each) => lastNameOf(program).startsWith(each.runtime))?.runtime;
    // bunc may be installed under such a name itself.
    const executable = runtime && tolerating(["ENOENT", "EACCES", "ESRCH"], () => stat(`${pid}/exe`, proc));
    if (runtime && !(executable && isSameFile(executable, stat("self/exe", proc)))) return runtime;
  }
  return undefined;
}

function otherRuntimeOf(id: ContainerId, directory: Fd): string | undefined {
  const keys = stateKeys(directory);
  if (keys.includes("format")) return undefined;
  using listing = tolerating(["ENOENT"], () => openDirectory(".", directory));
  const names = listing ? listDirectory(listing).map(({ name }) => name) : [];
  const known = SIGNATURES.find(
    ({ key, file }) => (key && keys.includes(key)) || names.some((name) => file.test(name)),
  );
  if (known) return known.runtime;
  if (names.some((name) => OWN_FILE.test(name))) return undefined;
  const isForeign = keys.length > 0 || !names.every((name) => COMMON_FILE.test(name));
  return creatingRuntime(id) ?? (isForeign ? UNKNOWN : undefined);
}

/** The message has none of the phrases by which an engine would take the container to be gone. */
export function refuseOtherRuntime(id: ContainerId, directory: Fd): void {
  const runtime = otherRuntimeOf(id, directory);
  if (!runtime) return;
  const advice = `use ${runtime === UNKNOWN ? "that runtime" : runtime} for it, and give bunc a --root of its own`;
  throw new BuncError("other-runtime", `container ${id} belongs to ${runtime} (${directory.name}): ${advice}`);
}
