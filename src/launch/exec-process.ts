/** Works out the process that `exec` is to run, from the container's config and the command line. */
import { type Process, processSchema } from "../config/process.ts";
import { parseDocument, readDocumentAt } from "../config/read.ts";
import type { Config } from "../config/schema.ts";
import { applying, BuncError, type Log } from "../errors.ts";

export interface ProcessChanges {
  args: string[];
  /** A file with a whole `process` object. It takes the place of all the other changes. */
  processFile?: string;
  tty?: boolean;
  cwd?: string;
  env: string[];
  user?: { uid: number; gid?: number };
  additionalGids: number[];
  capabilities: string[];
  selinuxLabel?: string;
  apparmorProfile?: string;
  noNewPrivileges?: boolean;
}

/** What confines the container confines the new process too, unless its file says otherwise. */
function fromFile(path: string, base: Process | undefined, log: Log): Process {
  const given = parseDocument(
    processSchema(),
    applying("--process", () => readDocumentAt(path), "usage"),
    path,
    log,
  );
  return {
    ...given,
    user: { ...given.user, umask: given.user.umask ?? base?.user.umask },
    capabilities: given.capabilities ?? base?.capabilities,
    rlimits: given.rlimits?.length ? given.rlimits : base?.rlimits,
    apparmorProfile: given.apparmorProfile || base?.apparmorProfile,
    selinuxLabel: given.selinuxLabel || base?.selinuxLabel,
    noNewPrivileges: given.noNewPrivileges ?? base?.noNewPrivileges,
    oomScoreAdj: given.oomScoreAdj ?? base?.oomScoreAdj,
    scheduler: given.scheduler ?? base?.scheduler,
    ioPriority: given.ioPriority ?? base?.ioPriority,
    execCPUAffinity: given.execCPUAffinity ?? base?.execCPUAffinity,
  };
}

/** An added capability never becomes inheritable, and so is ambient only if it was inheritable already. */
function withCapabilities({ capabilities }: Process, added: string[]): Process["capabilities"] {
  const { bounding = [], effective = [], permitted = [], inheritable = [], ambient = [] } = capabilities ?? {};
  return {
    bounding: [...bounding, ...added],
    effective: [...effective, ...added],
    permitted: [...permitted, ...added],
    inheritable,
    ambient: [...ambient, ...added.filter((name) => inheritable.includes(name))],
  };
}

function warnOfOverridden(changes: ProcessChanges, { terminal }: Process, log: Log): void {
  const given = {
    "the command": changes.args.length > 0,
    // Older releases of conmon give it beside a file that says the same.
    "--tty": changes.tty && !terminal,
    "--cwd": changes.cwd,
    "--env": changes.env.length > 0,
    "--user": changes.user,
    "--additional-gids": changes.additionalGids.length > 0,
    "--cap": changes.capabilities.length > 0,
    "--process-label": changes.selinuxLabel,
    "--apparmor": changes.apparmorProfile,
    "--no-new-privs": changes.noNewPrivileges !== undefined,
  };
  const ignored = Object.entries(given).flatMap(([name, value]) => (value ? name : []));
  if (ignored.length > 0)
    log.warn(`--process: ignoring ${ignored.join(", ")}, since the file describes the whole process`);
}

export function execProcess({ process: base }: Config, changes: ProcessChanges, log: Log): Process {
  if (changes.processFile) {
    const process = fromFile(changes.processFile, base, log);
    warnOfOverridden(changes, process, log);
    return process;
  }
  if (changes.args.length === 0)
    throw new BuncError("usage", "exec args cannot be empty: give a command, or --process");
  if (!base) throw new BuncError("usage", "the container's config has no process to start from: give --process");
  return {
    ...base,
    args: changes.args,
    terminal: changes.tty ?? false,
    consoleSize: undefined,
    cwd: changes.cwd ?? base.cwd,
    env: [...base.env, ...changes.env],
    user: {
      ...base.user,
      uid: changes.user?.uid ?? base.user.uid,
      gid: changes.user?.gid ?? base.user.gid,
      additionalGids: [...base.user.additionalGids, ...changes.additionalGids],
    },
    capabilities: withCapabilities(base, changes.capabilities),
    selinuxLabel: changes.selinuxLabel || base.selinuxLabel,
    apparmorProfile: changes.apparmorProfile || base.apparmorProfile,
    noNewPrivileges: changes.noNewPrivileges ?? base.noNewPrivileges,
  };
}
