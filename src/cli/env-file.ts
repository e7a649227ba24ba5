/** `--env-file`, which keeps values out of the arguments that every user of the host can read. */
import { applying, BuncError } from "../errors.ts";
import { openNamed } from "../linux/files.ts";
import { decodeRawText } from "../linux/text.ts";

/** More than `execve` takes with the usual limit on the stack. */
const MAX_BYTES = 4 << 20;

function read(path: string): Uint8Array {
  using file = openNamed(path);
  return file.readAll(MAX_BYTES + 1);
}

/** An entry is a line, as for Docker. In a file that has a NUL, that ends each entry, so a value can have newlines. */
export function readEnvFile(path: string): string[] {
  const bytes = applying("--env-file", () => read(path), "usage");
  if (bytes.length > MAX_BYTES) throw new BuncError("usage", `--env-file: it is larger than ${MAX_BYTES >> 20} MiB`);
  const text = decodeRawText(bytes);
  const hasLines = !text.includes("\0");
  const entries = hasLines ? text.split(/\r?\n/).map((line) => line.trimStart()) : text.split("\0");
  return entries.filter((entry, index) => {
    if (entry === "" || (hasLines && entry.startsWith("#"))) return false;
    if (entry.indexOf("=") > 0) return true;
    throw new BuncError(
      "usage",
      `--env-file: ${hasLines ? "line" : "entry"} ${index + 1} is not of the form NAME=value`,
    );
  });
}
