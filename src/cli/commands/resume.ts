import { resume } from "../../operations/resume.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("resume", "Thaw a paused container")
    .alias("unpause")
    .withId()
    .action((id: string) => resume(invocation, containerId(id)));
}
