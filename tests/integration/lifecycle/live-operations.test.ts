/** `pause`, `resume`, `ps`, `update` and `kill --all` on a container that is running. */
import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupV2, eventually, hasSystemd, testIf } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const COUNTER = "i=0; while :; do echo $((i += 1)); sleep 0.02; done";

describe.each(["cgroupfs", "systemd"])("with the %s driver", (driver) => {
  const scenario = driver === "systemd" ? testIf(hasSystemd, "systemd") : test;
  const sandbox = () => {
    const box = new Sandbox();
    box.flags = ["--cgroup-manager", driver];
    return box;
  };
  // Engines leave the driver out of most later calls.
  const started = (box) => Object.assign(box.detach(), { flags: [] });
  const pids = (box) => JSON.parse(box.ok("ps", "--format", "json", box.id));

  scenario("pause stops the processes until resume, and either in the wrong state has no effect", async () => {
    using box = started(sandbox().script(COUNTER));
    await eventually(() => box.output);
    expect(box.fails("resume", box.id)).toContain("container not paused");
    box.ok("pause", box.id);
    const frozen = box.output;
    expect(box.fails("pause", box.id)).toContain("cannot pause a paused container");
    expect(box.fails("exec", box.id, "true")).toContain("cannot exec in a paused container");
    expect(box.fails("delete", box.id)).toContain("cannot delete a paused container");
    expect(box.fails("stop", box.id)).toContain("cannot stop a paused container");
    const waiting = box.spawn(["exec", "--ignore-paused", box.id, "echo", "thawed"]);
    await Bun.sleep(200);
    expect([box.state().status, box.output, waiting.exitCode]).toEqual(["paused", frozen, null]);

    box.ok("unpause", box.id);
    expect(box.state().status).toBe("running");
    await eventually(() => box.output !== frozen);
    expect(await waiting.stdout.text()).toBe("thawed\n");
  });

  scenario("SIGKILL and delete --force end a paused container", async () => {
    using box = started(sandbox());
    box.ok("pause", box.id);
    box.ok("kill", box.id, "KILL");
    await box.reaches("stopped");
    expect(box.fails("pause", box.id)).toContain("container not running");
    box.ok("delete", box.id);

    box.flags = ["--cgroup-manager", driver];
    box.create().ok("pause", box.id);
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  });

  scenario("kill --all and delete --force reach what is left in the host's pid namespace after the init", async () => {
    using box = started(
      sandbox().withoutNamespace("pid").script("sleep 1000 & (trap '' TERM; echo up; exec sleep 1000) &"),
    );
    await box.reaches("stopped");
    await eventually(() => box.output === "up\n");
    expect(pids(box)).toHaveLength(2);
    box.ok("kill", "--all", box.id, "TERM");
    await eventually(() => pids(box).length === 1);
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  });

  scenario("stop lets a process end by itself, and keeps the state until delete", async () => {
    using box = started(sandbox().script(`trap 'echo bye; exit' TERM; ${COUNTER}`));
    await eventually(() => box.output);
    box.ok("stop", "--timeout", "1000", box.id);
    expect([box.state().status, box.output]).toEqual(["stopped", expect.stringMatching(/bye\n$/)]);
    expect(box.fails("stop", box.id)).toContain("container not running");
    box.ok("delete", box.id);
  });

  scenario("stop kills every process that outlasts the timeout", async () => {
    using box = started(sandbox().withoutNamespace("pid").script("trap '' TERM; sleep 1000 & echo up; wait"));
    await eventually(() => box.output);
    const before = performance.now();
    box.ok("stop", "--timeout", "1", box.id);
    expect(performance.now() - before).toBeGreaterThan(1000);
    expect([box.state().status, pids(box)]).toEqual(["stopped", []]);
  });

  scenario("update takes flags or JSON, changes only what is given, and changes nothing if a part fails", () => {
    using box = sandbox();
    box.config.linux.namespaces.push({ type: "cgroup" });
    box.config.mounts.push({ destination: "/sys/fs/cgroup", type: "cgroup", source: "cgroup", options: ["ro"] });
    box.config.linux.resources = { memory: { limit: 64 << 20 }, cpu: { quota: 90_000, period: 200_000 } };
    const { pid } = started(box).state();
    const files = cgroupV2
      ? ["memory.max", "pids.max", "cpu.max"]
      : ["memory/memory.limit_in_bytes", "pids/pids.max", "cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"];
    const limits = () => files.map((file) => readOrEmpty(`/proc/${pid}/root/sys/fs/cgroup/${file}`).trim()).join(" ");

    box.ok("update", "--memory", "1.5g", "--cpu-quota", "50000", box.id);
    expect(limits()).toMatch(/^1610612736 \w+ 50000 200000$/);
    box.ok("update", "--resources", box.write("r.json", '{"pids": {"limit": 50}}'), "--memory", "32M", box.id);
    expect(limits()).toBe("33554432 50 50000 200000");
    expect(box.call(["update", "--resources=-", box.id], { input: '{"pids": {"limit": 2}}' }).status).toBe(0);
    expect(box.bunc("exec", box.id, "sh", "-c", "/bin/true; /bin/true").stderr).toContain("can't fork");

    expect(box.fails("update", "--memory", "48m", "--pids-limit", "9", "--cpuset-cpus", "8000", box.id)).toContain(
      "cpus",
    );
    expect(box.fails("update", "--memory", "lots", box.id)).toContain("Expected a size");
    expect(box.fails("update", "--cpu-share", "-5", box.id)).toContain("cpu.shares: expected a whole number from 0");
    expect(box.fails("update", "-r", box.write("r.json", '{"pids": 5}'), box.id)).toContain("pids: expected an object");
    expect(limits()).toBe("33554432 2 50000 200000");
  });
});

test("ps shows the container's processes and no others", async () => {
  using box = new Sandbox().script("sleep 1001 & exec sleep 1002").detach();
  await eventually(() => /sleep 1001$/m.test(box.ok("ps", box.id)));
  const [heading, ...rows] = box.ok("ps", box.id).trimEnd().split("\n");
  expect([heading, rows.length]).toEqual([expect.stringMatching(/^UID +PID/), 2]);
  const pids = JSON.parse(box.ok("ps", "-f", "json", box.id));
  expect(pids.map((pid) => fs.readFileSync(`/proc/${pid}/cmdline`, "utf8")).sort()).toEqual([
    "sleep\x001001\0",
    "sleep\x001002\0",
  ]);
  expect(box.ok("ps", box.id, "-eo", "pid").trim().split(/\s+/)).toEqual(["PID", ...pids.map(String)]);
  expect(box.fails("ps", box.id, "-eo", "comm")).toContain("no PID column");
});
