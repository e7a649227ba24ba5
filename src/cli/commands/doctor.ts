import { oneLine } from "../../errors.ts";
import { type Diagnosis, doctor } from "../../operations/doctor.ts";
import { BuncCommand, type Invocation, print, printJson } from "../command.ts";

function toText(checks: readonly Diagnosis[]): string {
  const width = Math.max(...checks.map(({ name }) => name.length)) + 2;
  const row = (status: string, name: string, text: string): string =>
    `${status.padEnd(9)}${name.padEnd(width)}${oneLine(text)}\n`;
  return checks
    .map(({ name, status, detail, advice }) => row(status, name, detail) + (advice ? row("", "", `-> ${advice}`) : ""))
    .join("");
}

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("doctor", "Say what this host supports, and how to get what it lacks")
    .withFormat("text")
    .action(({ format }: { format: string }) => {
      const checks = doctor(invocation);
      const ready = checks.every(({ status }) => status !== "error");
      if (format === "json") printJson({ ready, checks }, 2);
      else print(toText(checks));
      invocation.exitStatus = ready ? 0 : 1;
    });
}
