import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { encode } from "../../../src/checkpoint/protobuf.ts";
import { RequestType, RESPONSE } from "../../../src/checkpoint/rpc.ts";
import { findProgram } from "../../../src/linux/spawn.ts";
import { CheckpointSandbox, criuTest } from "../../support/checkpoint.ts";
import { eventually, testIf } from "../../support/host.ts";
import { readOrEmpty } from "../../support/sandbox.ts";
import { fullPipe } from "../../support/stalled.ts";

/** Puts a script ahead of any real CRIU. */
function installCriu(box, version, script = "") {
  box.write("bin/criu", `#!/bin/sh\n[ "$1" = --version ] && echo Version: ${version} && exit\n${script}`, 0o755);
  box.wrapper = ["env", `PATH=${box.path("bin")}:${process.env.PATH}`];
}

test("the probes by which Podman and CRI-O detect checkpoint support succeed", () => {
  using box = new CheckpointSandbox();
  expect(box.ok("checkpoint", "--help")).toContain("--pre-dump");
  expect(box.fails("restore", "--lsm-mount-context")).toContain("flag needs an argument");
});

testIf(!findProgram("criu"), "a host without CRIU")(
  "without CRIU both commands say so, and change nothing",
  async () => {
    using box = await new CheckpointSandbox().count();
    expect(box.fails(...box.checkpointArgs())).toContain("criu is not installed");
    expect(fs.existsSync(box.images)).toBe(false);
    await box.advances();
    box.ok("delete", "--force", box.id);
    expect(box.fails(...box.restoreArgs())).toContain("criu is not installed");
    expect(box.leftovers()).toEqual([]);
  },
);

test("an old or broken CRIU, or a bad flag, is an error, and the container runs on", async () => {
  using box = await new CheckpointSandbox().count();
  const refusal = (...flags) => box.fails(...box.checkpointArgs(...flags));
  installCriu(box, "3.19");
  expect(refusal()).toContain("is version 3.19: checkpoint and restore need CRIU 4.1 or later");
  installCriu(box, "4.10", "echo 'Error (criu/config.c:1): Unknown option' >&2; exit 3");
  expect(refusal()).toBe("bunc: criu dump failed: Unknown option; exit status 3");
  expect(refusal("--parent-path", box.images)).toContain("--parent-path must be relative");
  expect(refusal("--parent-path", "../absent")).toMatch(/--parent-path: .*no such file/);
  expect(refusal("--lazy-pages", "--status-fd", "3")).toContain("descriptor 3 is not open for writing");
  expect(refusal("--page-server", "host")).toContain("ADDRESS:PORT");
  await box.advances();

  box.ok("delete", "--force", box.id);
  expect(box.fails(...box.restoreArgs())).toBe("bunc: criu restore failed: Unknown option; exit status 3");
  box.write(join(box.images, "descriptors.json"), "{}");
  expect(box.fails(...box.restoreArgs())).toContain("descriptors.json is damaged");
  expect(box.fails(...box.withoutNamespace("mount").restoreArgs())).toContain("no new mount namespace");
  expect(box.leftovers()).toEqual([]);
});

test("a pre-dump is refused if CRIU finds that the kernel does not track changed pages", async () => {
  using box = await new CheckpointSandbox().count();
  const isReallySo = process.arch === "arm64" && findProgram("criu");
  if (!isReallySo) installCriu(box, "4.1", "echo 'Warn  (criu/cr-check.c:1): Dirty tracking is OFF.' >&2; exit 1");
  expect(box.fails(...box.checkpointArgs("--pre-dump"))).toContain("--pre-dump: the kernel does not track which pages");
  expect(fs.existsSync(box.images)).toBe(false);
  await box.advances();
});

test("a container that has not started cannot be saved", () => {
  using box = new CheckpointSandbox().create();
  expect(box.fails(...box.checkpointArgs())).toContain("cannot checkpoint a created container");
});

test("a restore makes mount points inside the root, wherever its links lead", () => {
  using box = new CheckpointSandbox();
  installCriu(box, "4.1", "exit 1");
  box.write(join(box.images, "descriptors.json"), "[]");
  fs.mkdirSync(box.path("outside"));
  fs.symlinkSync(box.path("outside"), join(box.rootfs, "link"));
  box.config.mounts.push({ destination: "/link/file", source: box.write("file", ""), options: ["bind"] });
  box.fails(...box.restoreArgs());
  expect(fs.readdirSync(box.path("outside"))).toEqual([]);
  expect(fs.readdirSync(join(box.rootfs, box.path("outside")))).toEqual(["file"]);
  expect(box.leftovers()).toEqual([]);
});

criuTest("a restore that fails, or is killed half-way, leaves nothing", async () => {
  using box = await new CheckpointSandbox().count();
  box.checkpoint();
  const hook = (script) => ({ prestart: [{ path: "/bin/sh", args: ["sh", "-c", script] }] });
  box.config.hooks = hook("echo refused; exit 1");
  expect(box.fails(...box.restoreArgs())).toMatch(/prestart hook #0: .*output: refused/);
  expect(box.leftovers()).toEqual([]);

  box.config.hooks = hook(`echo >${box.path("reached")}; while [ -e ${box.path("reached")} ]; do sleep 0.1; done`);
  const restoring = box.spawn(box.restoreArgs());
  await eventually(() => readOrEmpty(box.path("reached")));
  expect(box.mounts()).toEqual([]);
  restoring.kill("SIGKILL");
  await restoring.exited;
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);

  delete box.config.hooks;
  fs.rmSync(join(box.rootfs, "bin/busybox"));
  expect(box.fails(...box.restoreArgs())).toMatch(/criu restore failed: .*bin\/busybox.*restore\.log/);
  expect(box.leftovers()).toEqual([]);
});

test("a full --status-fd does not keep the container locked, and gets its byte once there is room", async () => {
  using box = new CheckpointSandbox().detach();
  using status = fullPipe(box);
  const ready = { type: RequestType.notify, success: true, notify: { script: "status-ready" } };
  const notification = box.write("notification", encode(RESPONSE, ready));
  installCriu(box, "4.1", `bash -c "cat ${notification} >&$2"; exit 1`);
  const args = box.checkpointArgs("--lazy-pages", "--status-fd=3");
  const saving = box.spawn(args, { stdio: ["ignore", "ignore", "ignore", status.writer.number] });
  expect(await saving.exited).toBe(1);
  box.ok("delete", "--force", box.id);
  status.writer.close();
  expect((await fs.promises.readFile(status.path)).length).toBe(status.filling + 1);
});
