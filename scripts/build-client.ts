/** Builds dist/client: the library as one module for Node and Bun, and its declarations. */
import { readFileSync, rmSync } from "node:fs";
import { $ } from "bun";

const [ENTRY, DRAFT, OUTPUT] = ["src/client/index.ts", ".cache/client", "dist/client"];

for (const directory of [DRAFT, OUTPUT]) rmSync(directory, { recursive: true, force: true });
await $`bun build --dts --root src --target node ${ENTRY} --outdir ${DRAFT}`.quiet();
await Bun.write(`${OUTPUT}/index.js`, Bun.file(`${DRAFT}/client/index.js`));

// Only what the entry leads to is published, and none of that may need another package or the rest of the source.
const names = new Set(["index"]);
for (const name of names) {
  const text = readFileSync(`${DRAFT}/client/${name}.d.ts`, "utf8");
  for (const [, specifier] of text.matchAll(/(?:from |import\()"([^"]*)"/g)) {
    const sibling = /^\.\/(\w+)\.js$/.exec(specifier!)?.[1];
    if (!sibling) throw new Error(`the declarations of src/client/${name}.ts import ${specifier}`);
    names.add(sibling);
  }
  await Bun.write(`${OUTPUT}/${name}.d.ts`, text);
}
