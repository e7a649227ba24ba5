/** The notice for what dist/bunc embeds. The texts are read from the versions that were built with. */
import { realpathSync } from "node:fs";
import { dirname } from "node:path";
import { devDependencies } from "../../package.json";

/** They are compiled in, so an installed package depends on none. */
const EMBEDDED = ["commander", "smol-toml", "valibot"] as const;

async function section(title: string, directory: string, pattern: string): Promise<string> {
  const [path] = new Bun.Glob(pattern).scanSync({ cwd: directory, absolute: true });
  if (!path) throw new Error(`${title}: no licence matches ${directory}/${pattern}`);
  const text = (await Bun.file(path).text()).replace(/^---\n.*?\n---\n/s, "");
  return `${title}\n${"=".repeat(title.length)}\n\n${text.trim()}\n`;
}

export async function embeddedLicences(): Promise<string> {
  const sections = await Promise.all([
    ...EMBEDDED.map((name) => section(`${name} ${devDependencies[name]}`, `node_modules/${name}`, "LICENSE*")),
    section("The Zig standard library", dirname(realpathSync(Bun.which("zig")!)), "LICENSE"),
    section(`Bun ${Bun.version}`, "node_modules/bun-types/docs/project", "license.mdx"),
  ]);
  const preface = "bunc is under the Apache License 2.0. Its executable also contains the following software.\n";
  return [preface, ...sections].join("\n");
}
