/** Holds the table of layers in `docs/architecture.md` against the real imports. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { dirname, join, relative } from "node:path";

const SOURCE = join(import.meta.dir, "../../src");

/** Each file's text, and the files of the source that it imports, types and deferred ones included. */
const FILES = new Map(
  fs
    .readdirSync(SOURCE, { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => {
      const text = fs.readFileSync(join(SOURCE, file), "utf8");
      const specifiers = [...text.matchAll(/^(?:import|export)\b[^;]*?from "(\.[^"]*\.ts)"/gm)];
      const imports = specifiers.map(([, path]) => relative(SOURCE, join(SOURCE, dirname(file), path)));
      return [file, { text, imports }];
    }),
);

const layerOf = (file) => (file.includes("/") ? file.split("/")[0] : undefined);

/** From the top down: each folder, with those that the table says it imports. */
const LAYERS = new Map(
  [
    ...fs.readFileSync(join(SOURCE, "../docs/architecture.md"), "utf8").matchAll(/^\| `src\/(\w+)\/` .*\|(.*)\|$/gm),
  ].map(([, layer, imports]) => [layer, imports.match(/[a-z]+/g) ?? []]),
);

test("the table lists every folder, with exactly the folders that it imports", () => {
  const real = {};
  for (const [file, { imports }] of FILES) {
    const layer = layerOf(file);
    if (!layer) continue;
    const others = imports.map(layerOf).filter((other) => other && other !== layer && other !== "linux");
    real[layer] = [...new Set([...(real[layer] ?? []), ...others])].sort();
  }
  expect(Object.fromEntries([...LAYERS].map(([layer, imports]) => [layer, imports.toSorted()]))).toEqual(real);
});

test("a folder imports only those below it in the table", () => {
  const order = [...LAYERS.keys()];
  const upward = [...LAYERS].flatMap(([layer, imports]) =>
    imports.filter((other) => order.indexOf(other) < order.indexOf(layer)).map((other) => `${layer} -> ${other}`),
  );
  expect(upward).toEqual([]);
  expect(order.at(-1)).toBe("linux");
});

test("no file imports itself by way of others", () => {
  const cycles = [];
  const done = new Set();
  const follow = (file, trail) => {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(" -> "));
    else if (!done.has(file)) for (const next of FILES.get(file).imports) follow(next, [...trail, file]);
    done.add(file);
  };
  for (const file of FILES.keys()) follow(file, []);
  expect(cycles).toEqual([]);
});

test("the library takes nothing but types from the rest of the source and from other packages", () => {
  const texts = [...FILES].flatMap(([file, { text }]) => (layerOf(file) === "client" ? text : []));
  expect(texts.join("").match(/^import (?!type )[^;]*from "(?!\.\/|node:).*/gm)).toBeNull();
});

test("a module is loaded late only by import defer", () => {
  const others = [...FILES].filter(([, { text }]) => /\b(require|import)\(/.test(text));
  expect(others.map(([file]) => file)).toEqual([]);
});

test("src/operations has a file for each command that is an operation, and no other", () => {
  const namesIn = (folder) => fs.readdirSync(join(SOURCE, folder)).sort();
  expect(namesIn("operations")).toEqual(namesIn("cli/commands").filter((name) => name !== "completion.ts"));
});
