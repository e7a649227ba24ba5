import { InvalidArgumentError } from "commander";
import type { SubCgroups } from "../../cgroup/cgroup.ts";
import type { EndingOptions } from "../../foreground/ending.ts";
import type { PidOptions } from "../../launch/pid-file.ts";
import type { StdioOptions } from "../../launch/stdio.ts";
import { exec } from "../../operations/exec.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation, repeated } from "../command.ts";
import { requireForeground, withForegroundFlags, withProcessFlags, withProgramFlags } from "../process-flags.ts";
import { parseId } from "../values.ts";

interface Flags extends StdioOptions, PidOptions, EndingOptions {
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
  explainDenials?: boolean;
}

/** Tells a failure of `exec` itself from the process's own status. */
const FAILURE_STATUS = 255;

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
  return withForegroundFlags(
    withProgramFlags(withProcessFlags(new BuncCommand("exec", "Run another process in a container"))),
  )
    .option("-p, --process <file>", "a JSON process object, in place of the command and the flags that describe it")
    .option("-d, --detach", "return once the process is running")
    .option("-t, --tty", "give it a terminal")
    .option("-g, --additional-gids <gid>", "add a supplementary group (repeatable)", repeated(parseId))
    .option("-c, --cap <capability>", "add a capability (repeatable)", repeated(String))
    .option("--process-label <label>", "its SELinux label")
    .option("--apparmor <profile>", "its AppArmor profile")
    .option("--no-new-privs", "set no_new_privs; =false clears it")
    .option("--cgroup <[controllers:]path>", "an existing cgroup under the container's (repeatable)", parseCgroup)
    .option("--ignore-paused", "allow a paused container; the process starts when it is resumed")
    .withId()
    .argument("[command...]", "the program and its arguments")
    .endingFlagsAtId()
    .action((id: string, command: string[], flags: Flags) => {
      requireForeground(flags);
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
