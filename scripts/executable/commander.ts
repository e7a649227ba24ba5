import { resolve } from "node:path";
import type { BunPlugin } from "bun";

/** If a new commander imports something else of Node's, the build fails for want of that export. */
export const commanderWithoutNode: BunPlugin = {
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
