import { type SpecOptions, writeSpec } from "../../operations/spec.ts";
import { BuncCommand } from "../command.ts";

export function define(): BuncCommand {
  return new BuncCommand("spec", "Write a default config.json")
    .option("-b, --bundle <directory>", "where to write it", (path) => path || ".", ".")
    .option("-f, --file <file>", "write this file in place of config.json, even if it exists")
    .option("--rootless", "one that the calling user can run without privilege")
    .action((flags: SpecOptions) => writeSpec(flags));
}
