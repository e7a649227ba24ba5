/** Commands on a container whose bundle, log or working directory has been removed. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { Sandbox } from "../../support/sandbox.ts";

test("a container can be managed from a working directory that has been removed", async () => {
  using box = new Sandbox();
  box.wrapper = ["sh", "-c", 'mkdir "$0" && cd "$0" && rmdir "$0" && exec "$@"', box.path("removed")];
  box.create();
  box.ok("start", box.id);
  expect(box.ok("exec", box.id, "echo", "hello")).toBe("hello\n");
  fs.rmSync(box.bundle, { recursive: true });
  box.ok("kill", box.id, "KILL");
  await box.reaches("stopped");
  box.ok("delete", box.id);
  expect(box.leftovers()).toEqual([]);
});

test("kill and delete work with a warning when the log has gone with the bundle", async () => {
  using box = new Sandbox();
  const log = ["--log", `${box.bundle}/log.json`, "--log-format", "json"];
  box.detach();
  fs.rmSync(box.bundle, { recursive: true });
  const warned = { status: 0, stderr: `bunc: warning: --log: open ${log[1]}: no such file or directory\n` };

  expect(box.bunc(...log, "pause", box.id)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("log.json: no such file"),
  });
  expect(box.bunc(...log, "kill", box.id, "KILL")).toMatchObject(warned);
  await box.reaches("stopped");
  expect(box.fails(...log, "kill", box.id)).toContain("container not running");
  expect(box.bunc(...log, "delete", box.id)).toMatchObject(warned);
  expect(box.leftovers()).toEqual([]);
});
