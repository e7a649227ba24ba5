import { BuncError, quote } from "../../errors.ts";
import type { Overrides } from "../../launch/overrides.ts";
import { run, type RunOptions } from "../../operations/run.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";
import { withCreateFlags } from "../process-flags.ts";

interface Flags extends RunOptions {
  rootfs?: string;
  writable?: boolean;
}

function overridesOf(
  run: BuncCommand,
  command: string[],
  { rootfs, writable, bundle, config }: Flags,
): Overrides | undefined {
  // Flags may follow the ID, so without `--` one of the command's could be taken for bunc's.
  if (command.length > 0 && !run.parent!.args.slice(0, -command.length).includes("--"))
    throw new BuncError(
      "usage",
      `too many arguments: put -- between the ID and a command such as ${quote(command[0]!)}`,
    );
  if (rootfs === "") throw new BuncError("usage", "--rootfs: the path is empty");
  if (command.length === 0 && !rootfs && !writable) return undefined;
  // A config that happens to be in the working directory has no say over `--rootfs`.
  return {
    command,
    rootfs,
    writable,
    config,
    bundle: run.getOptionValueSource("bundle") === "cli" ? bundle : undefined,
  };
}

export function define(invocation: Invocation): BuncCommand {
  return withCreateFlags(new BuncCommand("run", "Create and start a container, wait for it, and delete it"))
    .option("-d, --detach", "return once the container is running")
    .option("--keep", "do not delete the container when it exits")
    .option("--rootfs <directory>", "the root filesystem; without --bundle, no config is needed")
    .option("--writable", "let the container write to its root filesystem")
    .option("--die-with-caller", "end the container if bunc is killed")
    .option("--explain-denials", "report each call that the seccomp profile refuses")
    .option("--record-seccomp <file>", "write or extend a seccomp profile that allows the calls that are made")
    .withId()
    .argument("[command...]", "after --, a program and its arguments, in place of the config's")
    .action((id: string, command: string[], flags: Flags, self: BuncCommand) => {
      if (flags.detach && flags.dieWithCaller)
        throw new BuncError("usage", "--die-with-caller needs the foreground, and excludes --detach");
      const overrides = overridesOf(self, command, flags);
      invocation.exitStatus = run(invocation, containerId(id), { ...flags, overrides });
    });
}
