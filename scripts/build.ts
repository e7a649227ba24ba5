/**
 * Builds dist/bunc: the front end, compiled with as little of Bun as it needs, and then the prelude with the init in it.
 * A cross build has run Zig already, and passes its prefix and the path of the executable.
 */
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { $ } from "bun";
import { commanderWithoutNode } from "./executable/commander.ts";
import { deferredImports } from "./executable/deferred-imports.ts";
import { withPrelude } from "./executable/prelude.ts";
import { UNUSED_FEATURES } from "./executable/trim.ts";

const [crossPrefix, output = "dist/bunc"] = process.argv.slice(2);
const draft = `${crossPrefix ?? ".cache"}/bunc`;

if (!crossPrefix && (await $`zig build`.nothrow()).exitCode !== 0) process.exit(1);

const commit = (await $`git describe --always --dirty --abbrev=12`.nothrow().quiet().text()).trim() || "unknown";
const compile = {
  outfile: draft,
  aot: true,
  trim: { remove: UNUSED_FEATURES, locales: ["en"] },
  functionSource: false,
  // The working directory is often a bundle that nobody trusts, so nothing in it may configure Bun.
  autoloadDotenv: false,
  autoloadBunfig: false,
  autoloadTsconfig: false,
  autoloadPackageJson: false,
  // This is also what stops a preload script that the environment names.
  disallowCodeGenerationFromStrings: "strict",
};
for (const path of [draft, output]) mkdirSync(dirname(path), { recursive: true });
await Bun.build({
  entrypoints: ["src/main.ts"],
  compile,
  define: { BUNC_COMMIT: JSON.stringify(commit), BUNC_HAS_PRELUDE: "true" },
  plugins: [commanderWithoutNode, deferredImports],
});

writeFileSync(draft, withPrelude(draft, `${crossPrefix ?? "zig-out"}/bin/bunc-prelude`));
renameSync(draft, output);
