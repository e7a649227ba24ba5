import { addMounts, removeMounts } from "../../operations/mounts.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("mounts", "Add mounts to a running container, or remove them")
    .withAction("add", "remove")
    .withId()
    .argument("<file>", "a JSON array like a config's mounts, or - for stdin")
    .action((change: "add" | "remove", id: string, file: string) =>
      (change === "add" ? addMounts : removeMounts)(invocation, containerId(id), file),
    );
}
