/** Builds dist/bunc: the init first, then the front end with the init embedded. */
import { resolve } from "node:path";
import { $, type BunPlugin } from "bun";
import { deferredImports } from "./deferred-imports.ts";

/** If a new commander imports something else of Node's, the build fails for want of that export. */
const commanderWithoutNode: BunPlugin = {
  name: "commander without Node's modules",
  setup(build) {
    const standIns = JSON.stringify(resolve("src/cli/node-stand-ins.ts"));
    build.onLoad({ filter: /node_modules\/commander\/.*\.js$/ }, async ({ path }) => {
      const source = await Bun.file(path).text();
      const contents = source.replace(/^import \{? ?(\w+) ?\}? from 'node:\w+';/gm, `import { $1 } from ${standIns};`);
      return { contents, loader: "js" };
    });
  },
};

if ((await $`zig build`.nothrow()).exitCode !== 0) process.exit(1);

const commit = (await $`git describe --always --dirty --abbrev=12`.nothrow().quiet().text()).trim() || "unknown";
const compile = {
  outfile: "dist/bunc",
  aot: true,
  trim: true,
  // The working directory is often a bundle that nobody trusts, so nothing in it may configure Bun.
  autoloadDotenv: false,
  autoloadBunfig: false,
  autoloadTsconfig: false,
  autoloadPackageJson: false,
  // This is also what stops a preload script that the environment names.
  disallowCodeGenerationFromStrings: "strict",
};
await Bun.build({
  entrypoints: ["src/main.ts"],
  compile,
  define: { BUNC_COMMIT: JSON.stringify(commit) },
  plugins: [commanderWithoutNode, deferredImports],
});
