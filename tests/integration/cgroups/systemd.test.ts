/** The systemd cgroup manager, and systemd as the init of a container. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { cgroupOf, CgroupSandbox, diskOf, MIB, onDemand, PROBES, ROOT, shell } from "../../support/cgroups.ts";
import { eventually, hasSystemd, inGuest, testIf } from "../../support/host.ts";
import { readOrEmpty } from "../../support/sandbox.ts";

// Reloading systemd affects the whole machine.
const guestTest = testIf(inGuest && hasSystemd, "the guest");

const AS_USER = "setpriv --reuid 1000 --regid 1000 --clear-groups env XDG_RUNTIME_DIR=/run/user/1000";
const systemctl = (args, ofUser = false) => shell(ofUser ? `${AS_USER} systemctl --user ${args}` : `systemctl ${args}`);
const unitsOf = (box, ofUser) => systemctl(`list-units --all --no-legend '*${box.id}*'`, ofUser);

function systemdSandbox() {
  const box = new CgroupSandbox();
  box.flags = ["--systemd-cgroup"];
  return box;
}

function limitsIn(directory) {
  const names = fs
    .readdirSync(directory)
    .filter((name) => /\.(max|low|high|weight|idle|burst|cpus|mems|group)$/.test(name));
  const limits = names.filter((name) => /^(cpu|cpuset|io|memory|pids)\./.test(name));
  return Object.fromEntries(limits.map((name) => [name, readOrEmpty(join(directory, name)).trim()]));
}

guestTest("limits and device rules hold after systemd reloads, as created and as updated", async () => {
  using box = systemdSandbox();
  const device = (minor) => ({ type: "c", major: 60, minor });
  box.config.linux.cgroupsPath = `bunc-test.slice:prefix:${box.id}`;
  box.config.linux.devices = [1, 2].map((minor) => ({ path: `/dev/d${minor}`, ...device(minor) }));
  box.config.annotations = {
    "org.systemd.property.TimeoutStopSec": "12",
    "org.systemd.property.After": "['a.service']",
  };
  box.limit({
    devices: [{ allow: true, access: "r", ...device(1) }],
    memory: { limit: 16 * MIB, swap: 16 * MIB, reservation: 4 * MIB },
    cpu: { shares: 2048, quota: 90_000, period: 100_000, burst: 1000, cpus: "0", mems: "0" },
    pids: { limit: 30 },
    blockIO: { weight: 300, throttleReadBpsDevice: [{ ...diskOf(box.directory), rate: 1 << 30 }] },
    unified: { "memory.min": "1M" },
  });
  const probe = onDemand(box, "opens /dev/d1; opens /dev/d2; eat 32M");
  const directory = cgroupOf(box.detach().state().pid);
  expect(directory).toBe(`${ROOT}/bunc.slice/bunc-test.slice/prefix-${box.id}.scope`);

  const created = limitsIn(directory);
  expect(created).toMatchObject({
    "cpu.max": "90000 100000",
    "cpu.weight": "174",
    "cpuset.cpus": "0",
    "pids.max": "30",
  });
  systemctl("daemon-reload");
  const shown = systemctl(`show -p TimeoutStopUSec -p After -p Delegate -p MemoryMin prefix-${box.id}.scope`);
  expect(shown.split("\n")).toEqual(
    expect.arrayContaining([
      "TimeoutStopUSec=12s",
      "Delegate=yes",
      `MemoryMin=${MIB}`,
      expect.stringContaining("a.service"),
    ]),
  );
  expect(limitsIn(directory)).toEqual(created);
  expect(await probe()).toBe("+-- --- eat=137");

  // Engines leave the flag out of later commands.
  box.flags = [];
  const devices = [{ allow: true, access: "rw", ...device(2) }];
  expect(
    box.update({ devices, memory: { limit: 64 * MIB, swap: 64 * MIB }, cpu: { quota: 80_000, idle: 1 } }).stderr,
  ).toBe("");
  const updated = limitsIn(directory);
  expect(updated).toMatchObject({ "cpu.max": "80000 100000", "cpu.idle": "1", "pids.max": "30" });
  expect(box.update({ pids: { limit: 9 }, cpu: { cpus: "4000" } }).stderr).toContain("linux.resources.cpu.cpus");
  systemctl("daemon-reload");
  expect(await probe()).toBe("--- +++ eat=0");
  expect(limitsIn(directory)).toEqual(updated);

  box.ok("delete", "--force", box.id);
  expect([unitsOf(box), box.leftovers()]).toEqual(["", []]);
  systemctl("stop bunc.slice");
});

guestTest("a period without a quota is kept for the quota that comes later", () => {
  using box = systemdSandbox().limit({ cpu: { period: 50_000 } });
  const directory = cgroupOf(box.detach().state().pid);
  const after = (resources) => {
    expect(box.update(resources).stderr).toBe("");
    return limitsIn(directory)["cpu.max"];
  };
  expect(after({ pids: { limit: 30 } })).toBe("max 50000");
  expect(after({ cpu: { quota: 20_000 } })).toBe("20000 50000");
  expect(after({ cpu: { quota: -1 } })).toBe("max 50000");
  expect(after({ cpu: { period: 200_000 } })).toBe("max 200000");
});

guestTest("a unit that failed, or could not be set up, does not keep its name", () => {
  using box = systemdSandbox();
  box.limit({ memory: { limit: 16 * MIB, swap: 16 * MIB }, unified: { "memory.oom.group": "1" } });
  const { status, stdout } = box.script(`${PROBES} cat /proc/self/cgroup; eat 32M`).run();
  expect({ status, stdout }).toEqual({ status: 137, stdout: `0::/system.slice/bunc-${box.id}.scope\n` });
  expect(box.limit({ cpu: { quota: 5 } }).refused()).toContain("linux.resources.cpu.quota");
  box.limit({}).config.annotations = { "org.systemd.property.NoSuchThing": "true" };
  expect(box.refused()).toMatch(/systemd: start bunc-.*NoSuchThing/);
  expect(unitsOf(box)).toBe("");
});

guestTest("a unit's name in another slice is refused, and its container lives on", () => {
  using box = systemdSandbox();
  box.config.linux.cgroupsPath = `system.slice:p:${box.id}`;
  box.detach();
  box.config.linux.cgroupsPath = `machine.slice:p:${box.id}`;
  expect(box.fails(...box.launchArgs("create").with(-1, "second"))).toContain(`systemd: start p-${box.id}.scope`);
  expect(box.state().status).toBe("running");
});

guestTest("an ordinary user gets limits from their own manager, and can exec under them", async () => {
  using box = systemdSandbox().limit({ memory: { limit: 16 * MIB, swap: 16 * MIB }, pids: { limit: 20 } });
  const probe = onDemand(box, "eat 4M; eat 32M");
  box.asUser().detach();
  systemctl("daemon-reload", true);
  expect(await probe()).toBe("eat=0 eat=137");
  const unit = `/user.slice/user-1000.slice/user@1000.service/user.slice/bunc-${box.id}.scope`;
  expect(box.ok("exec", box.id, "grep", "^0::", "/proc/self/cgroup")).toBe(`0::${unit}\n`);
  box.ok("delete", "--force", box.id);
  expect([unitsOf(box, true), box.leftovers()]).toEqual(["", []]);
});

guestTest(
  "a container boots systemd as its init, runs a service under a limit of its own, and takes an exec",
  async () => {
    using box = systemdSandbox().borrowUsr().mountCgroups("rw");
    box.grant(
      "CAP_SYS_ADMIN",
      "CAP_SETUID",
      "CAP_SETGID",
      "CAP_SETPCAP",
      "CAP_CHOWN",
      "CAP_DAC_OVERRIDE",
      "CAP_FOWNER",
    );
    box.config.mounts.push({ destination: "/run", type: "tmpfs", source: "tmpfs", options: ["mode=755"] });
    box.config.process.args = ["/usr/lib/systemd/systemd", "--unit=probe.service"];
    box.config.process.env.push("container=bunc");
    const report = `cat /proc/self/cgroup ${ROOT}/system.slice/probe.service/pids.max >/tmp/report`;
    box.write(
      join(box.rootfs, "etc/systemd/system/probe.service"),
      `[Unit]\nDefaultDependencies=no\n[Service]\nTasksMax=7\nExecStart=/bin/sh -c '${report}; exec sleep 1000'\n`,
    );
    box.call(box.launchArgs("run", "--detach"));
    await eventually(() => readOrEmpty(join(box.rootfs, "tmp/report")) === "0::/system.slice/probe.service\n7\n");
    expect(box.ok("exec", box.id, "/usr/bin/systemctl", "is-system-running")).toBe("running\n");
    box.ok("delete", "--force", box.id);
    expect([unitsOf(box), box.leftovers()]).toEqual(["", []]);
  },
);

testIf(!hasSystemd, "a host without systemd")("the systemd manager says so when systemd is not running", () => {
  using box = systemdSandbox();
  expect(box.refused()).toContain("needs systemd, which is not running");
});
