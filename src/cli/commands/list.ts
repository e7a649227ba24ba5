import { oneLine } from "../../errors.ts";
import { list } from "../../operations/list.ts";
import type { StateReport } from "../../operations/state.ts";
import { BuncCommand, type Invocation, print, printJson } from "../command.ts";

const COLUMNS = ["id", "pid", "status", "bundle", "created", "owner"] as const;

function table(reports: StateReport[]): string {
  const rows = [
    COLUMNS.map((column) => column.toUpperCase()),
    ...reports.map((report) => COLUMNS.map((column) => oneLine(String(report[column])))),
  ];
  const widths = COLUMNS.map((_, index) => rows.reduce((width, row) => Math.max(width, row[index]!.length + 3), 12));
  return rows
    .map(
      (row) =>
        `${row
          .map((cell, index) => cell.padEnd(widths[index]!))
          .join("")
          .trimEnd()}\n`,
    )
    .join("");
}

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("list", "List the containers in the state root")
    .withFormat()
    .option("-q, --quiet", "print only the IDs")
    .action(({ format, quiet }: { format: string; quiet?: boolean }) => {
      const reports = list(invocation);
      if (quiet) print(reports.map(({ id }) => `${id}\n`).join(""));
      else if (format === "json") printJson(reports.length > 0 ? reports : null);
      else print(table(reports));
    });
}
