/** A container outlives the build that created it. The fixture is what format 1 wrote: never edit it to pass. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { cgroupFile, isHybrid, ROOT } from "../../support/cgroups.ts";
import { cgroupV2, testIf, testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const FIXTURE = join(import.meta.dir, "../../fixtures/state-format-1");

/** Makes the fixture the state of process `pid`, and the cgroup that it names. A v2 host has no v1 hierarchies. */
function install(box, pid) {
  const startTime = Number(readOrEmpty(`/proc/${pid}/stat`).split(") ")[1].split(" ")[19]);
  const numbers = { PID: pid, START_TIME: startTime };
  const texts = {
    ID: box.id,
    BUNDLE: box.bundle,
    BOOT_ID: readOrEmpty("/proc/sys/kernel/random/boot_id").trim(),
    UNIFIED: cgroupV2 ? ROOT : `${ROOT}/unified`,
  };
  const text = readOrEmpty(join(FIXTURE, "state.json"))
    .replace(/"@(PID|START_TIME)@"/g, (_, name) => numbers[name])
    .replace(/@(\w+)@/g, (_, name) => texts[name]);
  const record = JSON.parse(text);
  if (cgroupV2) record.cgroup.hierarchies = [];
  for (const directory of [record.cgroup.unified, ...record.cgroup.hierarchies.map((each) => each.directory)]) {
    fs.mkdirSync(directory);
    fs.writeFileSync(join(directory, "cgroup.procs"), String(pid));
  }
  box.write(join(box.stateRoot, box.id, "state.json"), JSON.stringify(record));
  fs.copyFileSync(join(FIXTURE, "config.json"), join(box.stateRoot, box.id, "config.json"));
}

testIf(cgroupV2 || isHybrid, "a unified cgroup hierarchy")("every command works on the state of format 1", async () => {
  using donor = new Sandbox();
  donor.flags = ["--cgroup-manager", "disabled"];
  const { pid } = donor.create().state();
  using box = new Sandbox();
  install(box, pid);
  const state = {
    ociVersion: "1.3.0",
    id: box.id,
    pid,
    status: "created",
    bundle: box.bundle,
    rootfs: box.rootfs,
    created: "2026-12-21T12:42:44.631Z",
    annotations: { "written.by": "format 1" },
    owner: "root",
  };
  expect([box.state(), JSON.parse(box.ok("list", "--format", "json"))]).toMatchObject([state, [state]]);

  fs.linkSync(join(donor.stateRoot, donor.id, "start.sock"), join(box.stateRoot, box.id, "start.sock"));
  box.ok("start", box.id);
  expect(box.ok("exec", box.id, "sh", "-c", "echo $ORIGIN; cat /proc/1/comm")).toBe("fixture\nsleep\n");
  expect(JSON.parse(box.ok("ps", "--format", "json", box.id))).toEqual([pid]);
  box.ok("update", "--pids-limit", "33", box.id);
  expect(cgroupFile(pid, "pids.max")).toBe("33");
  box.ok("pause", box.id);
  expect(box.state().status).toBe("paused");
  box.ok("resume", box.id);
  box.ok("kill", box.id, "KILL");
  await box.reaches("stopped");
  box.ok("delete", box.id);
  expect(JSON.parse(readOrEmpty(join(box.bundle, "poststop.json")))).toMatchObject({ id: box.id, status: "stopped" });
  expect(box.leftovers()).toEqual([]);
});

testOnHost("state in a newer format is refused by name, and left as it is even by delete --force", () => {
  using box = new Sandbox();
  const text = JSON.stringify({ format: 999, layout: "unknown" });
  const file = box.write(join(box.stateRoot, box.id, "state.json"), text);
  const message = `${file}: state format 999 needs a newer bunc; this one reads format 1`;
  for (const command of [["state"], ["kill"], ["delete", "--force"]]) {
    expect(box.fails(...command, box.id)).toContain(message);
  }
  expect(box.bunc("list")).toMatchObject({ status: 0, stderr: expect.stringContaining(message) });
  expect(readOrEmpty(file)).toBe(text);
  fs.rmSync(join(box.stateRoot, box.id), { recursive: true });
});
