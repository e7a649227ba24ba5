/**
 * Bun runs `import defer`, but its bundler evaluates such a module eagerly. It does defer a `require`, so this gives
 * the bundler an object with a getter for each export in place of the import.
 */
import { dirname, resolve } from "node:path";
import type { BunPlugin } from "bun";

const DEFERRED_IMPORT = /^import defer \* as (\w+) from "(.+)";$/gm;

const transpiler = new Bun.Transpiler({ loader: "ts" });

async function namespaceObject(importer: string, specifier: string): Promise<string> {
  const { exports } = transpiler.scan(await Bun.file(resolve(dirname(importer), specifier)).text());
  return `{ ${exports.map((name) => `get ${name}() { return require("${specifier}").${name}; }`).join(", ")} }`;
}

export const deferredImports: BunPlugin = {
  name: "import defer",
  setup(build) {
    build.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      let contents = await Bun.file(path).text();
      const imports = [...contents.matchAll(DEFERRED_IMPORT)];
      if (imports.length === 0) return undefined;
      for (const [statement, name, specifier] of imports) {
        contents = contents.replace(statement, `const ${name} = ${await namespaceObject(path, specifier!)};`);
      }
      return { contents, loader: "ts" };
    });
  },
};
