import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { CAPABILITIES } from "../../src/linux/capabilities.ts";
import { planCapabilities } from "../../src/plan/capabilities.ts";
import { planCreateEntry } from "../../src/plan/entry.ts";
import { planEnvironment } from "../../src/plan/process.ts";
import { awkwardText, configWith, planOf, readConfig, recordingLog, U64_MAX, validConfig } from "../support/configs.ts";
import { forAll } from "../support/generated.ts";

test("every step of a plan names a field that the config has", async () => {
  const check = (document) => {
    const text = JSON.stringify(planOf(document));
    for (const [, list, index] of text.matchAll(/"field":"([\w.]+)\[(\d+)\]/g)) {
      if (list === "process.args" && !document.process) continue;
      expect(list.split(".").reduce((part, key) => part[key], document)[index]).toBeDefined();
    }
    expect(text).not.toMatch(/[:[,]null[,\]}]/);
  };
  await forAll(validConfig, check, 100);
});

test("a process gets the kernel's numbers for its settings", () => {
  const { process } = planOf(
    configWith({
      "process.rlimits": [{ type: "RLIMIT_NOFILE", soft: 1024, hard: U64_MAX }],
      "process.ioPriority": { class: "IOPRIO_CLASS_BE", priority: 4 },
      "process.scheduler": { policy: "SCHED_BATCH", nice: -5, flags: ["SCHED_FLAG_RESET_ON_FORK"] },
      "linux.memoryPolicy": { mode: "MPOL_INTERLEAVE", nodes: "0-2,5", flags: ["MPOL_F_STATIC_NODES"] },
    }),
  );
  expect(process).toMatchObject({
    umask: 0o022,
    rlimits: [{ resource: 7, soft: "1024", hard: "18446744073709551615" }],
    ioPriority: { value: 0x4004 },
    scheduler: { value: { policy: 3, nice: -5, flags: 1 } },
    memoryPolicy: { value: { mode: 0x8003, nodes: [0, 1, 2, 5] } },
    capabilities: { value: { bounding: String(0x2000_0420), inheritable: "0" } },
  });
});

test("namespaces without a path are made, and set-up runs as a user that is mapped", () => {
  const mappings = [{ containerID: 7, hostID: 1000, size: 1 }];
  const config = configWith({
    "linux.namespaces": [{ type: "user" }, { type: "pid" }, { type: "network", path: "/run/netns/a" }],
    "linux.uidMappings": mappings,
    "linux.gidMappings": [{ containerID: 0, hostID: 1000, size: 10 }],
    "process.user": { uid: 7, gid: 7 },
  });
  expect(planCreateEntry(readConfig(config), "/r", [{ type: "network", field: "f" }], true)).toMatchObject({
    create: { value: 0x3000_0000 },
    joins: [{ flag: 0x4000_0000 }],
    setupUser: { uid: 7, gid: 0 },
  });
});

test("the root is pivoted to, moved with --no-pivot, and entered by chroot without a mount namespace", () => {
  const plans = [
    planOf(configWith({})),
    planOf(configWith({}), { noPivot: { hidden: [] } }),
    planOf(configWith({ "linux.namespaces": [] })),
  ];
  expect(plans.map(({ rootfs }) => rootfs.method)).toEqual(["pivot", "move", "chroot"]);
  expect(plans[2].rootfs.hostPropagation).toBeUndefined();
});

test("a listed device replaces a default one, and nothing is made in a /dev that is bound in", () => {
  const devices = [{ path: "/dev//null", type: "b", major: 7, minor: 1, fileMode: 0o20600 }];
  const planned = planOf(configWith({ "linux.devices": devices })).devices;
  expect(planned.filter(({ path }) => path === "/dev/null")).toMatchObject([{ mode: 0o60600, major: 7, minor: 1 }]);
  expect(planned).toHaveLength(6);
  const bound = configWith({ "linux.devices": devices, "mounts.1.options": ["rbind"] });
  expect(planOf(bound)).toMatchObject({ devices: [], links: [] });
});

test("groups that a user namespace would not let be set are left out with a warning", () => {
  const groupsOf = (additionalGids, host) =>
    planOf(configWith({ "process.user.additionalGids": additionalGids }), host).process.groups?.value;
  expect([groupsOf([5, 6]), groupsOf([0], { groupsAreFixed: true })]).toEqual([[5, 6], undefined]);
  const log = recordingLog();
  expect(groupsOf([5], { groupsAreFixed: true, log })).toBeUndefined();
  expect(log.warnings).toEqual([expect.stringContaining("additionalGids: ignored")]);
});

test("a capability is granted exactly when it is asked for, grantable and bounded, and the rest are warned of", async () => {
  const names = fc.subarray([...CAPABILITIES]);
  const sets = fc.record({ bounding: names, effective: names, permitted: names, inheritable: names, ambient: names });
  await forAll(fc.tuple(sets, names), ([wanted, grantable]) => {
    const log = recordingLog();
    const mask = grantable.reduce((bits, name) => bits + 2n ** BigInt(CAPABILITIES.indexOf(name)), 0n);
    for (const [set, bits] of Object.entries(planCapabilities(wanted, mask, log))) {
      const needs = [grantable, wanted.bounding, ...(set === "ambient" ? [wanted.permitted, wanted.inheritable] : [])];
      const granted = CAPABILITIES.filter((_, number) => (BigInt(bits) >> BigInt(number)) & 1n);
      expect(granted).toEqual(wanted[set].filter((name) => needs.every((list) => list.includes(name))));
      const warned = log.warnings.join(" ").match(/CAP_\w+/g) ?? [];
      expect(wanted[set].filter((name) => !granted.includes(name) && !warned.includes(name))).toEqual([]);
    }
  });
});

test("the environment has each name once, as its last entry, and HOME is looked up if absent or empty", async () => {
  const pairs = fc.array(fc.tuple(fc.constantFrom("A", "a", "HOME", "__proto__"), awkwardText));
  await forAll(pairs, (given) => {
    const { env, homeFromPasswd } = planEnvironment(given.map((pair) => pair.join("=")));
    const expected = given
      .filter((pair) => given.findLast(([other]) => other === pair[0]) === pair)
      .map((pair) => pair.join("="))
      .filter((entry) => entry !== "HOME=");
    expect(env).toEqual(expected);
    expect(homeFromPasswd).toBe(!expected.some((entry) => entry.startsWith("HOME=")));
  });
});
