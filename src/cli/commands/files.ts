import { InvalidArgumentError } from "commander";
import { BuncError } from "../../errors.ts";
import { getFile, putFile } from "../../operations/files.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";
import { parseFilePath } from "../values.ts";

function parseMode(text: string): number {
  if (/^0?[0-7]{3}$/.test(text)) return parseInt(text, 8);
  throw new InvalidArgumentError("Expected permissions in octal, such as 755.");
}

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("files", "Copy stdin to a file in a container, or a file of it to stdout")
    .option("--mode <octal>", "the permissions of a file that is put (default: 644)", parseMode)
    .withAction("put", "get")
    .withId()
    .argument("<name>", "the file's absolute path in the container, with no symbolic link in it")
    .action((action: "put" | "get", id: string, path: string, { mode }: { mode?: number }) => {
      if (action === "put") return putFile(invocation, containerId(id), parseFilePath(path), mode ?? 0o644);
      if (mode !== undefined) throw new BuncError("usage", "--mode is only for put");
      getFile(invocation, containerId(id), parseFilePath(path));
    });
}
