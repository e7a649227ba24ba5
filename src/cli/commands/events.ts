import { InvalidArgumentError, Option } from "commander";
import { formatJson } from "../../config/json.ts";
import { tolerating } from "../../linux/syscall.ts";
import { type ContainerEvent, currentStats, watchEvents } from "../../operations/events.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation, print } from "../command.ts";
import { parseDuration } from "../go-duration.ts";

function parseInterval(text: string): number {
  const milliseconds = parseDuration(text);
  if (milliseconds !== undefined && milliseconds > 0) return milliseconds;
  throw new InvalidArgumentError("Expected a duration greater than 0, such as 500ms, 5s or 1m30s.");
}

function printEvent(event: ContainerEvent): void {
  print(`${formatJson(event)}\n`);
}

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("events", "Print a container's statistics and OOM events as JSON, until it stops")
    .addOption(
      new Option("--interval <duration>", "the time between statistics").argParser(parseInterval).default(5000, "5s"),
    )
    .option("--stats", "print the statistics once, now")
    .withId()
    .action((id: string, { interval, stats }: { interval: number; stats?: boolean }) => {
      if (stats) printEvent(currentStats(invocation, containerId(id)));
      // A reader that has seen enough, such as `head`, closes the pipe.
      else tolerating(["EPIPE"], () => watchEvents(invocation, containerId(id), interval, printEvent));
    });
}
