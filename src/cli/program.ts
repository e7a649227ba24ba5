/** The global flags, and the choice of command. */
import { CommanderError, Option } from "commander";
import type { CgroupManager } from "../cgroup/cgroup.ts";
import defer * as blockedCalls from "../diagnose/blocked-calls.ts";
import { BuncError, quote } from "../errors.ts";
import { Store } from "../state/store.ts";
import { BuncCommand, type Invocation, print } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import defer * as earlyLog from "./early-log.ts";
import { fromGoStyle } from "./go-flags.ts";
import { LOG_LEVELS, Logger, type LogLevel } from "./log.ts";
import { ROLES } from "./roles.ts";
import { versionText } from "./version.ts";

interface GlobalFlags {
  root?: string;
  log?: string;
  logFormat: "text" | "json";
  logLevel: LogLevel;
  debug?: boolean;
  systemdCgroup?: boolean;
  cgroupManager?: CgroupManager;
  rootless: "true" | "false" | "auto";
  version?: boolean;
}

/** Every command, for the help and for what is generated from it. */
export function allCommands(): BuncCommand[] {
  const idle = invocationOf({ logFormat: "text", logLevel: "warning", rootless: "auto" }, new Logger());
  return Object.values(COMMANDS).map((command) => command.define(idle));
}

function commandList(): string {
  const commands = allCommands();
  const width = Math.max(...commands.map((command) => command.name().length));
  const lines = commands.map((command) => `  ${command.name().padEnd(width)}  ${command.description()}`);
  return `\nCommands:\n${lines.join("\n")}\n\n"bunc COMMAND --help" describes a command.`;
}

export function defineProgram(): BuncCommand {
  const choice = (flags: string, description: string, choices: readonly string[], initial?: string): Option =>
    new Option(flags, description).choices(choices).default(initial);
  return new BuncCommand("bunc", "An OCI container runtime")
    .usage("[global options] <command> [options] [arguments]")
    .option("--root <directory>", "where state is kept (default: /run/bunc, or rootless $XDG_RUNTIME_DIR/bunc)")
    .option("--log <file>", "append errors and warnings to this file, or send them to journald:ID or syslog:ID")
    .addOption(choice("--log-format <format>", "the log's format", ["text", "json"], "text"))
    .addOption(choice("--log-level <level>", "the least severe level to log", LOG_LEVELS, "warning"))
    .option("--debug", "the same as --log-level debug")
    .option("--systemd-cgroup", "the same as --cgroup-manager systemd")
    .addOption(choice("--cgroup-manager <manager>", "what makes the cgroups", ["cgroupfs", "systemd", "disabled"]))
    .addOption(
      choice("--rootless <mode>", "do without a cgroup if none may be made", ["true", "false", "auto"], "auto"),
    )
    .option("-v, --version", "print the release, commit and spec")
    .allowExcessArguments()
    .endingFlagsAtId()
    .addHelpText("after", commandList);
}

function invocationOf(flags: GlobalFlags, log: Logger): Invocation {
  if (flags.root === "") throw new BuncError("usage", "--root: the path is empty");
  return {
    store: new Store(flags.root),
    log,
    cgroupManager: flags.cgroupManager ?? (flags.systemdCgroup ? "systemd" : "cgroupfs"),
    isManagerChosen: flags.cgroupManager !== undefined || flags.systemdCgroup !== undefined,
    rootless: flags.rootless === "auto" ? undefined : flags.rootless === "true",
    exitStatus: 0,
    failureStatus: 1,
    allCommands,
  };
}

function parse(command: BuncCommand, args: readonly string[]): void {
  command.parse(fromGoStyle(command, args, command.operandEndsFlags), { from: "user" });
}

function parseGlobalFlags(program: BuncCommand, args: readonly string[], log: Logger): void {
  try {
    parse(program, args);
  } catch (error) {
    earlyLog.configureDespiteErrors(log, program, args);
    throw error;
  }
}

function dispatch(program: BuncCommand, invocation: Invocation): void {
  const isHelp = program.args[0] === "help";
  const name = program.args[isHelp ? 1 : 0];
  if (name === undefined) return program.outputHelp();
  const key = name === "unpause" ? "resume" : name;
  if (!Object.hasOwn(COMMANDS, key)) throw new BuncError("usage", `unknown command ${quote(name)}; see "bunc --help"`);
  invocation.log.debug(`bunc ${name}`);
  const command = COMMANDS[key]!.define(invocation);
  command.parent = program;
  parse(command, isHelp ? ["--help"] : program.args.slice(1));
}

function explained(thrown: unknown): unknown {
  // An error while cleaning up comes wrapped around the one that started it.
  let error = thrown;
  while (error instanceof SuppressedError) error = error.suppressed;
  // Engines get these in their ordinary work, and no blocked call lies behind them.
  const isRoutine = error instanceof BuncError && (error.code === "wrong-state" || error.code === "not-found");
  return isRoutine ? error : blockedCalls.withBlockedCalls(error);
}

/** Runs one command line, and returns the status to exit with. */
export function main(args: readonly string[]): number {
  const log = new Logger();
  let invocation: Invocation | undefined;
  try {
    if (Object.hasOwn(ROLES, args[0] ?? "")) {
      ROLES[args[0]!]!(args[1]!, log);
      log.flush();
      return 0;
    }
    const program = defineProgram();
    parseGlobalFlags(program, args, log);
    const flags = program.opts<GlobalFlags>();
    if (flags.version) {
      print(versionText());
      return 0;
    }
    // containerd keeps the log in the bundle. A container must not become impossible to remove when that is gone.
    const isTeardown = program.args[0] === "kill" || program.args[0] === "delete";
    const level = flags.debug ? "debug" : flags.logLevel;
    log.configure({ path: flags.log, format: flags.logFormat, level }, isTeardown);
    invocation = invocationOf(flags, log);
    dispatch(program, invocation);
    log.flush();
    return invocation.exitStatus;
  } catch (error) {
    if (!(error instanceof CommanderError)) log.error(explained(error));
    else if (error.exitCode === 0) return 0;
    else log.error(new BuncError("usage", error.message.replace(/^error: /, "").replace("\n", " ")));
    return invocation?.failureStatus ?? 1;
  }
}
