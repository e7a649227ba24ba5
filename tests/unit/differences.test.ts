/** Holds the differential test's table, its generator and the docs together. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { configOutline } from "../../src/config/typos.ts";
import { DIFFERENCES, SECTIONS } from "../peers/differences.ts";
import { generate } from "../peers/generate.ts";

const read = (path) => fs.readFileSync(join(import.meta.dir, "../..", path), "utf8");

test("docs/compatibility.md lists exactly the deliberate differences", () => {
  const [, list] = /^## Differences from runc\n(.*?)^## /ms.exec(read("docs/compatibility.md"));
  const cellsOf = (line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim());
  const documented = list
    .split(/^### /m)
    .slice(1)
    .map((section) => [section.split("\n")[0], section.match(/^\|.*/gm).slice(2).map(cellsOf)]);
  const tabled = Object.entries(SECTIONS).map(([title, rows]) => [
    title,
    rows.map(({ point, bunc, runc, why }) => [point, bunc, runc, why]),
  ]);
  expect(documented).toEqual(tabled);
});

test("a difference that the generator does not reach names the integration test that shows it", () => {
  const files = fs.readdirSync(join(import.meta.dir, "../integration"), { recursive: true });
  const isShown = ({ covers, testedIn }) => covers || files.includes(`${testedIn}.test.ts`);
  expect(DIFFERENCES.filter((row) => !isShown(row)).map(({ point }) => point)).toEqual([]);
});

test("the generator reaches every field of the config", () => {
  const pathsOf = ({ fields, members }, path) =>
    members
      ? pathsOf(members, `${path}[]`)
      : [path, ...[...(fields ?? [])].flatMap(([key, field]) => pathsOf(field, `${path}.${key}`))];
  const seen = new Set();
  const visit = (value, { fields, members }, path) => {
    if (value === undefined || value === null) return;
    seen.add(members ? `${path}[]` : path);
    if (members) for (const member of Object.values(value)) visit(member, members, `${path}[]`);
    for (const [key, field] of fields ?? []) visit(value[key], field, `${path}.${key}`);
  };
  const outline = configOutline();
  // The real one is a file of a package that the unit tests do without.
  const podmanProfile = () => ({ defaultAction: "SCMP_ACT_ERRNO", syscalls: [] });
  for (const cgroupV2 of [false, true]) {
    const host = { cgroupV2, hasLimits: true, hasSystemd: cgroupV2, disk: { major: 8, minor: 0 }, podmanProfile };
    for (let index = 0; index < 2000; index++) visit(generate(1, index, host).config, outline, "");
  }
  expect(pathsOf(outline, "").filter((path) => !seen.has(path))).toEqual([]);
});
