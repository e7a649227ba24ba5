import { expect } from "bun:test";
import * as fs from "node:fs";
import { CheckpointSandbox, criuTest } from "../../support/checkpoint.ts";
import { eventually } from "../../support/host.ts";
import { fullPipe } from "../../support/stalled.ts";
import { descriptorSocket, readUntil } from "../../support/terminal.ts";

criuTest("a restored terminal goes to the console socket, or in the foreground to the caller's stdio", async () => {
  using box = new CheckpointSandbox();
  box.config.process.terminal = true;
  box.script('n=0; while read word; do n=$((n+1)); echo "$n:$word"; [ $word = end ] && touch /tmp/end && exit 5; done');
  using server = descriptorSocket(box.directory);
  box.detach("--console-socket", server.path);
  using first = server.take().fd;
  first.write("a\n");
  await readUntil(first, /1:a/);
  box.checkpoint();

  box.restore("--console-socket", server.path);
  using second = server.take().fd;
  second.write("b\n");
  await readUntil(second, /2:b/);
  box.ok("delete", "--force", box.id);

  // The container is deleted although nobody has read its last output yet.
  using reader = fullPipe(box);
  await using restore = box.spawn(box.restoreArgs(), { stdin: Buffer.from("end\n"), stdout: reader.writer.number });
  await eventually(() => fs.existsSync(`${box.rootfs}/tmp/end`) && box.ok("list", "--quiet") === "");
  expect(await reader.readAll()).toContain("2:end\n");
  expect([await restore.exited, await restore.stderr.text()]).toEqual([5, ""]);
  expect(box.leftovers()).toEqual([]);
});
