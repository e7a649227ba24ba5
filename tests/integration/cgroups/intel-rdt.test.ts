import { expect, test } from "bun:test";
import { testIf } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const hasResctrl = readOrEmpty("/proc/self/mountinfo").includes(" - resctrl ");

testIf(!hasResctrl, "a host without resctrl")("intelRdt is refused where no resctrl is mounted, even if empty", () => {
  using box = new Sandbox();
  box.config.linux.intelRdt = {};
  expect(box.refused()).toContain("linux.intelRdt: no resctrl filesystem is mounted");
});

testIf(!hasResctrl, "a host without resctrl")("an update with a schema is refused there, and changes no limit", () => {
  using box = new Sandbox().detach();
  for (const schema of ["--l3-cache-schema=L3:0=f", "--mem-bw-schema=MB:0=20"]) {
    expect(box.fails("update", schema, "--pids-limit=1", box.id)).toContain("linux.intelRdt: no resctrl filesystem");
  }
  expect(box.ok("exec", box.id, "sh", "-c", "echo forked | cat")).toBe("forked\n");
});

test("a class name that would leave resctrl, and a schema of more than one line, are refused", () => {
  using box = new Sandbox();
  for (const [field, intelRdt] of [
    ["closID", { closID: "../escape" }],
    ["closID", { closID: ".." }],
    ["schemata[0]", { schemata: ["L3:0=f\nMB:0=10"] }],
    ["memBwSchema", { memBwSchema: "L3:0=f" }],
  ]) {
    box.config.linux.intelRdt = intelRdt;
    expect(box.refused()).toContain(`linux.intelRdt.${field}: `);
  }
});
