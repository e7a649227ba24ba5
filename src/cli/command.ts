import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { stdout } from "../linux/fd.ts";
import type { Runtime } from "../state/runtime.ts";

/** What a command's action works with. */
export interface Invocation extends Runtime {
  /** The status for bunc to exit with. An action that throws exits with `failureStatus`. */
  exitStatus: number;
  failureStatus: number;
  /** Loads and defines every command, for one that tells of the others. */
  allCommands(): BuncCommand[];
}

/** A command that parses as runc's do, and that throws where commander would print an error or exit. */
export class BuncCommand extends Command {
  /** Whether what follows the first operand is left alone, even if it looks like a flag. */
  operandEndsFlags: boolean = false;

  constructor(name: string, description: string) {
    super(name);
    this.description(description).exitOverride().helpOption("-h, --help", "show this help");
    this.configureOutput({
      writeOut: print,
      writeErr: () => {},
      getOutHelpWidth: () => 100,
      getOutHasColors: () => false,
    });
  }

  /** `--no-pivot` is a flag of its own, and not the negation of `--pivot`. */
  override createOption(flags: string, description?: string): Option {
    return Object.assign(new Option(flags, description), { negate: false });
  }

  withId(): this {
    return this.argument("<id>", "the container's ID");
  }

  withAction(...actions: string[]): this {
    return this.addArgument(new Argument("<action>", "what to do").choices(actions));
  }

  endingFlagsAtId(): this {
    this.operandEndsFlags = true;
    return this;
  }

  withFormat(plain: "table" | "text" = "table"): this {
    return this.addOption(
      new Option("-f, --format <format>", "the output format").choices([plain, "json"]).default(plain),
    );
  }
}

export function print(text: string): void {
  stdout.write(text);
}

export function printJson(value: unknown, indent?: number): void {
  print(`${JSON.stringify(value, null, indent)}\n`);
}

export function wholeNumber(text: string, max: number = 0x7fff_ffff): number {
  if (/^\d+$/.test(text) && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`Expected a whole number from 0 to ${max}.`);
}

/** A parser for a flag that may be repeated. */
export function repeated<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}
