/** The sizes that `docs/performance.md` gives, so that none slips back unseen. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { testIf } from "../../support/host.ts";
import { BUNC, Sandbox } from "../../support/sandbox.ts";

const x64Test = testIf(process.arch === "x64", "x86-64, which the figures are of");

x64Test("the executable is at most 40.5 MB", () => {
  expect(fs.statSync(BUNC).size).toBeLessThanOrEqual(40.5e6);
});

x64Test("the init of a created container has under 256 KiB resident", () => {
  using box = new Sandbox().create();
  const [, kib] = /^Rss:\s+(\d+)/m.exec(fs.readFileSync(`/proc/${box.state().pid}/smaps_rollup`, "utf8"));
  expect(Number(kib)).toBeLessThan(256);
});
