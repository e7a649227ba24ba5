import { create, type CreateOptions } from "../../operations/create.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";
import { withCreateFlags } from "../process-flags.ts";

export function define(invocation: Invocation): BuncCommand {
  return withCreateFlags(new BuncCommand("create", "Set up a container, and leave it waiting for start"))
    .option("--wait", "stay until the process exits, so that wait can always tell its status")
    .withId()
    .action((id: string, flags: CreateOptions) => create(invocation, containerId(id), { ...flags, detach: true }));
}
