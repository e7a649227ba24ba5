import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupFile, MIB } from "../../support/cgroups.ts";
import { eventually } from "../../support/host.ts";
import { clientOf, LIBRARY } from "../../support/library.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const { Runtime } = await import(LIBRARY);

test("a container goes through every operation", async () => {
  using box = new Sandbox().script("trap 'exit 5' USR1; ulimit -Hf; while :; do sleep 0.05; done");
  box.config.process.rlimits = [{ type: "RLIMIT_FSIZE", soft: 2n ** 64n - 1n, hard: 2n ** 64n - 1n }];
  const { id, bundle, config } = box;
  const runtime = new Runtime(clientOf(box));
  const status = async () => (await runtime.state(id)).status;
  const stdout = fs.openSync(box.path("log"), "w");
  await runtime.create(id, { bundle, config, stdout });
  fs.closeSync(stdout);
  expect(await runtime.list()).toMatchObject([{ id, status: "created" }]);
  await runtime.start(id);
  await eventually(() => readOrEmpty(box.path("log")) === "unlimited\n");
  expect(await runtime.exec(id, { command: ["cat"], stdin: "piped" })).toMatchObject({ exitCode: 0, stdout: "piped" });

  await runtime.update(id, { memory: { limit: 32 * MIB } });
  expect(cgroupFile((await runtime.state(id)).pid, "memory.limit_in_bytes", "memory.max")).toBe(String(32 * MIB));
  await runtime.pause(id);
  expect(await status()).toBe("paused");
  await runtime.resume(id);
  for await (const event of runtime.events(id, { intervalMs: 20 })) {
    expect(event).toMatchObject({ type: "stats", id, data: { memory: { usage: { limit: 32 * MIB } } } });
    break;
  }
  await expect(runtime.wait(id, { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: "TimeoutError" });
  await expect(runtime.delete(id)).rejects.toMatchObject({ name: "BuncError", code: "wrong-state" });

  // The iteration ends when the container does.
  let isKilled = false;
  for await (const _event of runtime.events(id, { intervalMs: 20 })) {
    if (!isKilled) await runtime.kill(id, "SIGUSR1");
    isKilled = true;
  }
  await box.reaches("stopped");
  expect(await runtime.wait(id)).toBe(5);
  await runtime.delete(id);
  expect(await runtime.list()).toEqual([]);
  await eventually(() => box.leftovers().length === 0);
});

test("failures have their codes, warnings their callback, and an ID is never a flag", async () => {
  using box = new Sandbox();
  const warnings = [];
  const runtime = new Runtime({ ...clientOf(box), onWarning: (message) => warnings.push(message) });
  const { bundle, config } = box;
  await expect(runtime.create("a", { bundle, config: { ...config, hostname: 1 } })).rejects.toMatchObject({
    code: "invalid-config",
  });
  await expect(runtime.state("--help")).rejects.toMatchObject({ code: "not-found" });
  await expect(runtime.events("a").next()).rejects.toMatchObject({ code: "not-found" });

  await runtime.create("--force", { bundle, config: { ...config, annotations: { "run.oci.unknown": "1" } } });
  expect(warnings).toEqual([expect.stringContaining("run.oci.unknown")]);
  await expect(runtime.delete("--force")).rejects.toMatchObject({ code: "wrong-state" });
  await runtime.delete("--force", { force: true });
});
