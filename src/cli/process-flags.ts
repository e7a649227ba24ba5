import { BuncError } from "../errors.ts";
import type { EndingOptions } from "../foreground/ending.ts";
import { type BuncCommand, repeated, wholeNumber } from "./command.ts";
import defer * as envFile from "./env-file.ts";
import { parseDescriptor, parseDirectory, parseSeconds, parseUser, parseVariable } from "./values.ts";

/** The flags of every command that makes a process. */
export function withProcessFlags(command: BuncCommand): BuncCommand {
  return command
    .option("--console-socket <path>", "a Unix socket to send the master of the process's terminal to")
    .option("--pid-file <path>", "a file to write the process's pid to")
    .option("--pidfd-socket <path>", "a Unix socket to send a pidfd of the process to")
    .option("--preserve-fds <count>", "pass on this many descriptors after stdio", (text) => wholeNumber(text), 0);
}

/** The flags that `create` and `run` share. */
export function withCreateFlags(command: BuncCommand): BuncCommand {
  return withProcessFlags(command)
    .option("-b, --bundle <directory>", "the bundle", (path) => path || ".", ".")
    .option("-f, --config <file>", "the config, in place of the bundle's config.json")
    .option("--console <path>", "an existing pty slave to use as the terminal")
    .option("--ready-fd <number>", "write a newline to this descriptor once the container is set up", parseDescriptor)
    .option("--no-pivot", "enter the root by chroot, for a host that runs from an initramfs")
    .option("--no-new-keyring", "keep the caller's session keyring")
    .option("--no-subreaper", "accepted for runc's and crun's callers; bunc never becomes a subreaper");
}

/** The flags with which `run` and `exec` change the config's process. */
export function withProgramFlags(command: BuncCommand): BuncCommand {
  const addVariables = (path: string): void =>
    void command.setOptionValue("env", [...(command.getOptionValue("env") ?? []), ...envFile.readEnvFile(path)]);
  return command
    .option("--cwd <directory>", "the process's working directory", parseDirectory)
    .option("-e, --env <name=value>", "set a variable (repeatable)", repeated(parseVariable))
    .option("--env-file <file>", "set the variables in a file (repeatable)", addVariables)
    .option("-u, --user <uid[:gid]>", "the process's user and group", parseUser)
    .option("--explain-denials", "report each call that the seccomp profile refuses");
}

/** The flags of `run` and `exec` that need the command to stay. */
export function withForegroundFlags(command: BuncCommand): BuncCommand {
  return command
    .option("--timeout <seconds>", "kill the process and its descendants after this long, and exit 124", parseSeconds)
    .option("--die-with-caller", "kill them if bunc is killed")
    .option("--caller-fd <number>", "kill them when the other end of this pipe or socket is closed", parseDescriptor)
    .option("--report <file>", "write why the process ended and what it used, as JSON");
}

export function requireForeground(flags: EndingOptions & { detach: boolean; report?: string }): void {
  const given = {
    "--timeout": Boolean(flags.timeout),
    "--die-with-caller": flags.dieWithCaller,
    "--caller-fd": flags.callerFd !== undefined,
    "--report": flags.report !== undefined,
  };
  const flag = flags.detach && Object.entries(given).find(([, isGiven]) => isGiven)?.[0];
  if (flag) throw new BuncError("usage", `${flag} needs the foreground, and excludes --detach`);
}
