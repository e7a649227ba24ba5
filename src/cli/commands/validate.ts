import { oneLine } from "../../errors.ts";
import type { Problem } from "../../config/problem.ts";
import { validate } from "../../operations/validate.ts";
import { BuncCommand, type Invocation, print, printJson } from "../command.ts";

function toRecord({ path, message, code = "invalid-config", warning }: Problem): object {
  return warning ? { severity: "warning", path, message } : { severity: "error", path, message, code };
}

function toText(problems: readonly Problem[], errors: number): string {
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;
  const lines = problems.map(({ path, message, warning }) =>
    oneLine([warning ? "warning" : "error", path, message].filter(Boolean).join(": ")),
  );
  const summary = `${counted(errors, "error")}, ${counted(problems.length - errors, "warning")}`;
  return [...lines, problems.length === 0 ? "No problems found" : summary, ""].join("\n");
}

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("validate", "Report every problem with a bundle, and create nothing")
    .option("-b, --bundle <directory>", "the bundle", (path) => path || ".", ".")
    .withFormat("text")
    .action(({ bundle, format }: { bundle: string; format: string }) => {
      const problems = validate(invocation, bundle);
      const errors = problems.filter(({ warning }) => !warning).length;
      if (format === "json") printJson({ valid: errors === 0, problems: problems.map(toRecord) }, 2);
      else print(toText(problems, errors));
      invocation.exitStatus = errors === 0 ? 0 : 1;
    });
}
