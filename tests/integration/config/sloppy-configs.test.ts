/** Configs that the spec frowns on or that cannot be applied in full, which runc runs, or Podman sends to crun. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { CgroupSandbox, VIEWS } from "../../support/cgroups.ts";
import { testIf } from "../../support/host.ts";
import { baseConfig, Sandbox } from "../../support/sandbox.ts";
import { UserSandbox, withUserNamespace } from "../../support/users.ts";

const profile = (rule, more?) => ({
  defaultAction: "SCMP_ACT_ALLOW",
  syscalls: [{ action: "SCMP_ACT_LOG", ...rule }],
  ...more,
});
const limit = (soft) => ({ type: "RLIMIT_NOFILE", soft, hard: 200 });
const validate = (box) => box.bunc("validate", "--bundle", box.bundle);

test("what the spec forbids runs with a warning that names it, and validate calls it an error", () => {
  using box = new Sandbox();
  for (const [field, change, script = "echo ran", expected = "ran"] of [
    ["linux.seccomp.syscalls[0].names", (c) => (c.linux.seccomp = profile({ names: [] }))],
    ["linux.seccomp.syscalls[0].errnoRet", (c) => (c.linux.seccomp = profile({ names: ["swapon"], errnoRet: 1 }))],
    [
      "linux.seccomp.listenerMetadata",
      (c) => (c.linux.seccomp = profile({ names: ["swapon"] }, { listenerMetadata: "x" })),
    ],
    ["process.rlimits[1].type", (c) => (c.process.rlimits = [limit(100), limit(150)]), "ulimit -n", "150"],
    ["process.user.umask", (c) => (c.process.user.umask = 0o1027), "umask", "0027"],
    ["linux.personality.flags", (c) => (c.linux.personality = { domain: "LINUX", flags: ["X"] })],
    [
      "linux.resources.devices[0].access",
      (c) => (c.linux.resources = { devices: [{ allow: true, type: "c", access: "rwa" }] }),
    ],
    [
      "mounts[4].options",
      (c) => c.mounts.push({ destination: "/mnt", source: "rootfs/etc", options: ["bind", "tmpcopyup"] }),
    ],
  ]) {
    change((box.config = baseConfig()));
    expect(box.warned(`${field}: `, script)).toBe(expected);
    expect(validate(box)).toMatchObject({ status: 1, stdout: expect.stringContaining(`error: ${field}: `) });
  }
});

test("what is sloppy but loses nothing runs without a word, in exec too, and validate calls it an error", () => {
  using box = new Sandbox();
  fs.symlinkSync("/bin/sh", `${box.bundle}/hook`);
  Object.assign(box.config, { ociVersion: "", annotations: { title: null, "": "x" } });
  box.config.hooks = { prestart: [{ path: "hook", args: ["sh", "-c", "sleep 0.05; echo ran >hooked"], timeout: 0 }] };
  Object.assign(box.config.linux, { maskedPaths: ["etc/passwd"], devices: [{ path: "dev/x", type: "c", major: 60 }] });
  expect(box.detach().state().annotations).toEqual({ title: "", "": "x" });
  expect(box.ok("exec", box.id, "sh", "-c", "cat /etc/passwd; stat -c %t:%T /dev/x")).toBe("3c:0\n");
  expect(fs.readFileSync(`${box.bundle}/hooked`, "utf8")).toBe("ran\n");
  expect(validate(box).stdout.match(/(?<=^error: )\S+(?=: )/gm)).toEqual([
    'annotations[""]',
    'annotations["title"]',
    "hooks.prestart[0].path",
    "hooks.prestart[0].timeout",
    "linux.devices[0].minor",
    "linux.devices[0].path",
    "linux.maskedPaths[0]",
    "ociVersion",
  ]);
});

test("memory.useHierarchy of false is a warning", () => {
  using box = new CgroupSandbox().limit({ memory: { useHierarchy: false } });
  expect(box.warned("linux.resources.memory.useHierarchy: ignored", "echo ran")).toBe("ran");
});

testIf(VIEWS.includes("v2"), "cgroup v2")(
  "on cgroup v2, a setting that only v1 has is a warning, in an update too",
  () => {
    const resources = {
      memory: { swappiness: 10, disableOOMKiller: true },
      cpu: { realtimePeriod: 1000 },
      blockIO: { leafWeight: 10 },
      network: { classID: 1 },
    };
    const fields = [
      "network.classID",
      "cpu.realtimePeriod",
      "blockIO.leafWeight",
      "memory.swappiness",
      "memory.disableOOMKiller",
    ];
    const stderr = fields
      .map((field) => `bunc: warning: linux.resources.${field}: ignored; cgroup v2 has no such setting\n`)
      .join("");
    using box = new CgroupSandbox("v2").limit(resources);
    expect(box.run("--detach")).toMatchObject({ status: 0, stderr });
    expect(box.update(resources)).toMatchObject({ status: 0, stderr });
  },
);

test("with cgroups disabled, a weight is a warning and a limit an error", () => {
  using box = new CgroupSandbox().limit({ cpu: { shares: 512 } });
  box.flags = ["--cgroup-manager", "disabled"];
  expect(box.warned("linux.resources.cpu.shares: ignored", "echo ran")).toBe("ran");
  expect(box.limit({ cpu: { quota: 50_000 } }).refused()).toContain("linux.resources.cpu.quota");
});

test("groups that an ordinary user's namespace cannot have are a warning", () => {
  using box = new UserSandbox();
  box.config.process.user.additionalGids = [5];
  expect(box.warned("process.user.additionalGids: ignored", "id -g")).toBe("0");
});

test("in a user namespace a volume keeps the locked flags of its source, with a warning, and gets its own", () => {
  using box = withUserNamespace(new CgroupSandbox());
  fs.mkdirSync(box.path("volume"));
  box.mountFirst(`mount -t tmpfs -o ro,nosuid none ${box.path("volume")}`);
  box.config.mounts.push({
    destination: "/mnt",
    source: box.path("volume"),
    options: ["rbind", "rw", "suid", "noexec", "noatime"],
  });
  const flags = box.warned(
    "mounts[4] (/mnt): it keeps some flags of its source",
    "awk '$5 == \"/mnt\" { print $6 }' /proc/self/mountinfo",
  );
  expect(flags).toBe("ro,nosuid,noexec,relatime");
});

test("exec warns of an unknown capability, and of flags that --process overrides", () => {
  using box = new Sandbox().detach();
  const file = box.write("process.json", JSON.stringify({ args: ["/bin/pwd"], cwd: "/etc" }));
  expect(box.bunc("exec", "--process", file, "--cwd", "/tmp", "--env", "A=1", box.id)).toMatchObject({
    status: 0,
    stdout: "/etc\n",
    stderr: "bunc: warning: --process: ignoring --cwd, --env, since the file describes the whole process\n",
  });
  expect(box.bunc("exec", "--cap", "CAP_FROB", box.id, "true")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("CAP_FROB"),
  });
});
