import { InvalidArgumentError } from "commander";
import type { SubCgroups } from "../../cgroup/cgroup.ts";
import { BuncError } from "../../errors.ts";
import type { PidOptions } from "../../launch/pid-file.ts";
import type { StdioOptions } from "../../launch/stdio.ts";
import { exec } from "../../operations/exec.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation, repeated, wholeNumber } from "../command.ts";
import { withProcessFlags } from "../process-flags.ts";

interface Flags extends StdioOptions, PidOptions {
  process?: string;
  tty?: boolean;
  cwd?: string;
  env?: string[];
  user?: { uid: number; gid?: number };
  additionalGids?: number[];
  cap?: string[];
  processLabel?: string;
  apparmor?: string;
  noNewPrivs?: boolean;
  cgroup?: SubCgroups;
  ignorePaused?: boolean;
  timeout?: number;
  dieWithCaller?: boolean;
  explainDenials?: boolean;
}

/** Tells a failure of `exec` itself from the process's own status. */
const FAILURE_STATUS = 255;

const parseId = (text: string): number => wholeNumber(text, 0xffff_fffe);

function parseUser(text: string): Flags["user"] {
  const [, uid, gid] = /^(\d+)(?::(\d+))?$/.exec(text) ?? [];
  if (uid === undefined) throw new InvalidArgumentError("Expected UID or UID:GID, as numbers.");
  return { uid: parseId(uid), gid: gid === undefined ? undefined : parseId(gid) };
}

function parseDirectory(path: string): string {
  if (path !== "" && !path.startsWith("/")) throw new InvalidArgumentError("Expected an absolute path.");
  return path;
}

/** commander's own error would print the entry, which may be a secret. */
function parseVariable(entry: string): string {
  if (entry.indexOf("=") <= 0) throw new BuncError("usage", "--env: an entry is not of the form NAME=value");
  return entry;
}

function parseSeconds(text: string): number {
  if (/^\d{1,9}(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a number of seconds, such as 30 or 0.5.");
}

function parseCgroup(text: string, earlier: SubCgroups = {}): SubCgroups {
  const [, controllers = "", path] = /^(?:([^:]*):)?(.*)$/s.exec(text)!;
  if (controllers === "" && text.includes(":")) throw new InvalidArgumentError("The list of controllers is empty.");
  if (Object.keys(earlier).length > 0 && (controllers === "" || "" in earlier)) {
    throw new InvalidArgumentError("When it is repeated, each must name its controllers.");
  }
  return { ...earlier, ...Object.fromEntries(controllers.split(",").map((controller) => [controller, path!])) };
}

export function define(invocation: Invocation): BuncCommand {
  invocation.failureStatus = FAILURE_STATUS;
  return withProcessFlags(new BuncCommand("exec", "Run another process in a container"))
    .option("-p, --process <file>", "a JSON process object, in place of the command and the flags that describe it")
    .option("-d, --detach", "return once the process is running")
    .option("-t, --tty", "give it a terminal")
    .option("--cwd <directory>", "its working directory", parseDirectory)
    .option("-e, --env <name=value>", "set a variable (repeatable)", repeated(parseVariable))
    .option("-u, --user <uid[:gid]>", "its user and group", parseUser)
    .option("-g, --additional-gids <gid>", "add a supplementary group (repeatable)", repeated(parseId))
    .option("-c, --cap <capability>", "add a capability (repeatable)", repeated(String))
    .option("--process-label <label>", "its SELinux label")
    .option("--apparmor <profile>", "its AppArmor profile")
    .option("--no-new-privs", "set no_new_privs; =false clears it")
    .option("--cgroup <[controllers:]path>", "an existing cgroup under the container's (repeatable)", parseCgroup)
    .option("--ignore-paused", "allow a paused container; the process starts when it is resumed")
    .option("--timeout <seconds>", "kill it and its descendants after this long, and exit 124", parseSeconds)
    .option("--die-with-caller", "kill it and its descendants if bunc is killed")
    .option("--explain-denials", "report each call that the seccomp profile refuses")
    .withId()
    .argument("[command...]", "the program and its arguments")
    .endingFlagsAtId()
    .action((id: string, command: string[], flags: Flags) => {
      if (flags.detach && (flags.timeout || flags.dieWithCaller))
        throw new BuncError("usage", "--timeout and --die-with-caller need the foreground, and exclude --detach");
      const process = {
        args: command[0] === "--" ? command.slice(1) : command,
        processFile: flags.process,
        tty: flags.tty,
        cwd: flags.cwd || undefined,
        env: flags.env ?? [],
        user: flags.user,
        additionalGids: flags.additionalGids ?? [],
        capabilities: flags.cap ?? [],
        selinuxLabel: flags.processLabel,
        apparmorProfile: flags.apparmor,
        noNewPrivileges: flags.noNewPrivs,
      };
      invocation.exitStatus = exec(invocation, containerId(id), { ...flags, process });
    });
}
