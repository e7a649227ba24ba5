import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupV2, eventually, hasSystemd, testIf } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const MIB = 1024 * 1024;

/** Starts `events`, with its output going to a file. */
function watch(box, ...flags) {
  const path = box.write("events.log", "");
  const child = box.spawn(["events", ...flags, box.id], { stdout: Bun.file(path) });
  const events = () => readOrEmpty(path).split("\n").slice(0, -1).map(JSON.parse);
  return { child, events, ofType: (wanted) => events().filter(({ type }) => type === wanted) };
}

for (const manager of ["cgroupfs", "systemd"]) {
  const testWithManager = testIf(manager === "cgroupfs" || hasSystemd, "systemd");

  testWithManager(`events --stats reports a container's usage and limits (${manager})`, async () => {
    using box = new Sandbox();
    box.flags = ["--cgroup-manager", manager];
    box.config.linux.resources = {
      memory: { limit: 64 * MIB, swap: 96 * MIB },
      pids: { limit: 17 },
      cpu: { cpus: "0", quota: 50_000, period: 100_000 },
    };
    box.script("dd if=/dev/zero of=/dev/fill bs=1M count=8 2>&-; sleep 1000 & echo ready; wait").detach();
    await eventually(() => box.output === "ready\n");

    const line = box.ok("events", "--stats", box.id);
    expect(line).toStartWith(`{"type":"stats","id":"${box.id}","data":{"cpu":`);
    const { data } = JSON.parse(line);
    expect(data).toMatchObject({
      cpuset: { cpus: [0], cpu_exclusive: 0 },
      memory: { usage: { limit: 64 * MIB, failcnt: 0 }, swap: { limit: 96 * MIB } },
      pids: { current: 2, limit: 17 },
      blkio: {},
      hugetlb: {},
      intel_rdt: {},
      network_interfaces: null,
    });
    expect(data.memory.usage.usage).toBeWithin(8 * MIB, 64 * MIB);
    expect(data.memory.cache).toBeGreaterThan(7 * MIB);
    expect(data.memory.raw.shmem).toBeGreaterThan(7 * MIB);
    expect(data.cpu.usage.total).toBeWithin(1e5, 60e9);
    await eventually(() => JSON.parse(box.ok("events", "--stats", box.id)).data.cpu.throttling?.periods > 0);
    if (cgroupV2) expect(Object.keys(data.cpu.psi.some)).toEqual(["avg10", "avg60", "avg300", "total"]);
    else expect(data.cpu.usage.percpu[0]).toBeGreaterThan(0);
  });

  testWithManager(`events reports intervals and an OOM kill, and ends with the container (${manager})`, async () => {
    using box = new Sandbox();
    box.flags = ["--cgroup-manager", manager];
    box.config.linux.resources = { memory: { limit: 16 * MIB, swap: 16 * MIB } };
    box.script("trap 'dd if=/dev/zero of=/dev/null bs=64M count=1' USR1; echo ready; while :; do sleep 0.1; done");
    box.detach();
    const { child, ofType } = watch(box, "--interval", "50ms");
    await eventually(() => box.output === "ready\n" && ofType("stats").length >= 3);
    expect(ofType("oom")).toEqual([]);

    box.ok("kill", box.id, "USR1");
    expect(await eventually(() => ofType("oom")[0])).toEqual({ type: "oom", id: box.id });
    await eventually(() => ofType("stats").at(-1).data.memory.usage.failcnt > 0 || !cgroupV2);
    box.ok("kill", box.id, "KILL");
    expect(await child.exited).toBe(0);
    expect(await child.stderr.text()).toBe("");
    expect(box.fails("events", "--stats", box.id)).toContain("container not running");
  });
}

test("an absent limit keeps all of its digits, and deleting the container is no OOM event", async () => {
  using box = new Sandbox().create();
  const line = box.ok("events", "--stats", box.id);
  const directory = /:memory:(.*)/.exec(fs.readFileSync(`/proc/${box.state().pid}/cgroup`, "utf8"))?.[1];
  const limit = cgroupV2
    ? 2n ** 64n - 1n
    : BigInt(fs.readFileSync(`/sys/fs/cgroup/memory${directory}/memory.limit_in_bytes`, "utf8"));
  expect(line).toContain(`"usage":{"limit":${limit},`);
  expect(JSON.parse(line).data.pids).toEqual({ current: 1 });

  const { child, events, ofType } = watch(box, "--interval=0.02s");
  await eventually(() => events().length > 0);
  box.ok("delete", "--force", box.id);
  expect(await child.exited).toBe(0);
  expect(ofType("oom")).toEqual([]);
});

test("events refuses a bad interval, an unknown container and one that has no cgroup", () => {
  using box = new Sandbox();
  for (const interval of ["0s", "-1s", "5"]) {
    expect(box.fails("events", "--interval", interval, box.id)).toContain("a duration greater than 0");
  }
  expect(box.fails("events", box.id)).toContain("container does not exist");
  box.flags = ["--cgroup-manager", "disabled"];
  expect(box.create().fails("events", "--stats", box.id)).toContain("no cgroup of its own");
});
