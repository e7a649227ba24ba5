import { parseDocument, readDocumentAt } from "../config/read.ts";
import { type Config, configSchema } from "../config/schema.ts";
import { CONFIG_FILE, type Container } from "../state/container.ts";

/** The config that a container was created with, whatever has happened to its bundle since. */
export function savedConfig({ directory }: Container): Config {
  return parseDocument(
    configSchema(),
    readDocumentAt(CONFIG_FILE, directory.fd),
    `${directory.fd.name}/${CONFIG_FILE}`,
  );
}
