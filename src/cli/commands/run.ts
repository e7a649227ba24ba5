import { InvalidArgumentError, Option } from "commander";
import type { Volume } from "../../config/run-flags.ts";
import { applying, BuncError, quote } from "../../errors.ts";
import type { Overrides } from "../../launch/overrides.ts";
import { realDirectory, stat } from "../../linux/files.ts";
import { resolveFrom } from "../../linux/paths.ts";
import { run, type RunOptions } from "../../operations/run.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation, repeated, wholeNumber } from "../command.ts";
import { requireForeground, withCreateFlags, withForegroundFlags, withProgramFlags } from "../process-flags.ts";
import { parseSize } from "../values.ts";

type Flags = RunOptions & Omit<Overrides, "command">;

/** Without any of these, or a command, the config is run as it is. */
const OVERRIDING = [
  "rootfs",
  "systemRoot",
  "writable",
  "overlay",
  "env",
  "cwd",
  "user",
  "volume",
  "memory",
  "cpus",
  "pidsLimit",
  "network",
] as const;

/** In a config, a limit of 0 is none. */
function positive<T extends number | bigint>(value: T): T {
  if (value > 0 && value < 2 ** 63) return value;
  throw new InvalidArgumentError("Expected a limit above 0 and below 2^63.");
}

function parseCpus(text: string): number {
  // The kernel takes no quota below a millisecond.
  if (/^\d{1,6}(\.\d+)?$/.test(text) && Number(text) >= 0.01) return Number(text);
  throw new InvalidArgumentError("Expected a number of processors from 0.01, such as 0.5 or 2.");
}

/** Only the source may have a colon in it. */
function parseVolume(text: string): Volume {
  const [, source, target, mode] = /^(.+):(\/[^:]*)(?::(ro|rw))?$/s.exec(text) ?? [];
  if (!source || !target) throw new InvalidArgumentError("Expected SOURCE:TARGET[:ro], with an absolute target.");
  applying("--volume", () => stat(source), "usage");
  return {
    source: source.startsWith("/") ? source : resolveFrom(realDirectory("."), source),
    target,
    readOnly: mode === "ro",
  };
}

function checkCombination(flags: Flags, hasBundle: boolean, hasCommand: boolean): void {
  const hasConfig = hasBundle || flags.config !== undefined || !(flags.rootfs || flags.systemRoot);
  const conflict =
    (flags.rootfs === "" && "--rootfs: the path is empty") ||
    (flags.systemRoot &&
      (flags.rootfs || hasConfig) &&
      "--system-root takes the place of --rootfs, --bundle and --config") ||
    (flags.systemRoot && flags.writable && "--system-root cannot be --writable; use --overlay") ||
    (flags.overlay && flags.writable && "--overlay and --writable exclude each other") ||
    (flags.tmpSize &&
      !flags.overlay &&
      (hasConfig || flags.writable) &&
      "--tmp-size: there is no overlay, and no /tmp of bunc's making") ||
    (flags.idle && (hasCommand || flags.init === false) && "--idle runs no command, and needs the init");
  if (conflict) throw new BuncError("usage", conflict);
  requireForeground(flags);
}

export function define(invocation: Invocation): BuncCommand {
  const command = new BuncCommand("run", "Create and start a container, wait for it, and delete it");
  return withForegroundFlags(withProgramFlags(withCreateFlags(command)))
    .option("-d, --detach", "return once the container is running")
    .option("--keep", "do not delete the container when it exits")
    .option("--rootfs <directory>", "the root filesystem; without --bundle, no config is needed")
    .option("--system-root", "a root made of the host's programs and libraries; no config is needed")
    .option("--writable", "let the container write to its root filesystem")
    .option("--overlay", "let it write to a copy of its root, which ends with it")
    .option("--volume <source:target[:ro]>", "bind a path of the host (repeatable)", repeated(parseVolume))
    .option("--memory <size>", "limit its memory, and allow no swap", (text) => positive(parseSize(text)))
    .option("--cpus <count>", "limit its processor time to that of this many processors", parseCpus)
    .option("--pids-limit <count>", "limit its processes and threads", (text) => positive(wholeNumber(text)))
    .option("--tmp-size <size>", "limit what /tmp and the overlay hold, each", (text) => positive(parseSize(text)))
    .addOption(
      new Option("--network <network>", "only a loopback interface, or the host's network").choices(["none", "host"]),
    )
    .option("--init", "run the program as the child of an init; the default with --system-root")
    .option("--idle", "run only that init, for exec")
    .option("--record-seccomp <file>", "write or extend a seccomp profile that allows the calls that are made")
    .withId()
    .argument("[command...]", "after --, a program and its arguments, in place of the config's")
    .action((id: string, words: string[], flags: Flags) => {
      // Flags may follow the ID, so without `--` one of the command's could be taken for bunc's.
      if (words.length > 0 && !command.parent!.args.slice(0, -words.length).includes("--")) {
        throw new BuncError(
          "usage",
          `too many arguments: put -- between the ID and a command such as ${quote(words[0]!)}`,
        );
      }
      // A config that happens to be in the working directory has no say over `--rootfs`.
      const bundle = command.getOptionValueSource("bundle") === "cli" ? flags.bundle : undefined;
      checkCombination(flags, bundle !== undefined, words.length > 0);
      const init = flags.init ?? (flags.systemRoot || flags.idle);
      const isOverridden = words.length > 0 || OVERRIDING.some((name) => flags[name]);
      const overrides = isOverridden ? { ...flags, command: words, bundle, init } : undefined;
      invocation.exitStatus = run(invocation, containerId(id), { ...flags, init, overrides });
    });
}
