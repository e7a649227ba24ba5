import { describe, expect, test } from "bun:test";
import { compileDeviceProgram } from "../../../src/cgroup/devices/program.ts";
import { resolveRules } from "../../../src/cgroup/devices/rules.ts";
import { attachDeviceProgram, findDeviceProgram, loadDeviceProgram } from "../../../src/linux/bpf.ts";
import { openDirectory } from "../../../src/linux/files.ts";
import { CgroupSandbox, onDemand, PROBES, unifiedCgroupOf, VIEWS } from "../../support/cgroups.ts";
import { cgroupV2, testIf } from "../../support/host.ts";

/** Majors that are set aside for local use: no driver has them, so an open that the rules allow fails harmlessly. */
const NODES = { a: "c 60 1", b: "c 60 2", c: "c 61 1", d: "b 60 1" };

/** Prints, for each of `NODES`, whether it may be opened to read, to write, and to do both. */
const OPEN_EACH =
  PROBES +
  Object.entries(NODES)
    .map(([name, node]) => `mknod /dev/${name} ${node} && opens /dev/${name}`)
    .join("; ");

const access = (box, devices) => box.limit({ devices }).sh(OPEN_EACH).replaceAll("\n", " ");

describe.each(VIEWS)("on %s", (view) => {
  test("only the default devices open, even beside one that linux.devices lists", () => {
    using box = new CgroupSandbox(view);
    box.config.linux.devices = [{ path: "/dev/listed", type: "c", major: 60, minor: 1 }];
    const output = box.sh(
      `${PROBES} for name in null zero full random urandom tty ptmx listed; do opens /dev/$name; done`,
    );
    expect(output.split("\n")).toEqual([...Array(7).fill("+++"), "---"]);
  });

  test("for each kind of access to a device, the last rule decides", () => {
    using box = new CgroupSandbox(view).grant("CAP_MKNOD");
    const allowing = [
      { allow: true, type: "c", major: 61, access: "rwm" },
      { allow: false, access: "rwm" },
      { allow: true, type: "c", major: 60, access: "r" },
      { allow: true, type: "c", major: 60, minor: 1, access: "w" },
      { allow: true, type: "b", major: 60, minor: 1, access: "w" },
    ];
    expect(access(box, allowing)).toBe("+++ +-- --- -+-");
    const denying = [
      { allow: true, access: "rwm" },
      { allow: false, type: "c", major: 60, minor: 1, access: "w" },
      { allow: false, type: "b", access: "rwm" },
    ];
    expect(access(box, denying)).toBe("+-- +++ +++ ---");
  });

  test("a rule with no type but a number is applied as written, with a warning", () => {
    using box = new CgroupSandbox(view)
      .grant("CAP_MKNOD")
      .limit({ devices: [{ allow: true, major: 60, access: "r" }] });
    expect(box.warned("linux.resources.devices[0]: has no type", OPEN_EACH).replaceAll("\n", " ")).toBe(
      "+-- +-- --- +--",
    );
  });

  test("/dev/net/tun is allowed, unless a rule denies it by its number", () => {
    using box = new CgroupSandbox(view).grant("CAP_MKNOD");
    const opens = (...devices) => box.limit({ devices }).sh(`${PROBES} mknod /dev/tun c 10 200; opens /dev/tun`);
    expect(opens()).toBe("+++");
    expect(opens({ allow: false, access: "rwm" })).toBe("+++");
    expect(opens({ allow: true, access: "rwm" }, { allow: false, type: "c", major: 10, access: "rw" })).toBe("---");
  });

  test("a hole in an allowed range is enforced by eBPF, and refused by v1", () => {
    using box = new CgroupSandbox(view).grant("CAP_MKNOD");
    const range = { allow: true, type: "c", major: 60, access: "rw" };
    const others = Array.from({ length: 1000 }, (_, minor) => ({ ...range, major: 62, minor }));
    const devices = [range, { ...range, allow: false, minor: 2 }, ...others];
    if (box.isV2) expect(access(box, devices)).toBe("+++ --- --- ---");
    else expect(box.limit({ devices }).refused()).toContain("linux.resources.devices: cgroup v1 cannot");
  });
});

const testOnV2 = testIf(VIEWS.includes("v2"), "cgroup v2");
const ALL = { allow: true, access: "rwm" };

testOnV2("a container that may use every device has a program all the same, also after an update", () => {
  using box = new CgroupSandbox("v2").limit({ devices: [ALL] }).create();
  using cgroup = openDirectory(unifiedCgroupOf(box.state().pid));
  using first = findDeviceProgram(cgroup, "bunc_devices");
  expect(box.update({ devices: [ALL] }).stderr).toBe("");
  using second = findDeviceProgram(cgroup, "bunc_devices");
  expect([first, second]).toEqual([expect.anything(), expect.anything()]);
});

testOnV2(
  "a program that a hook has put in the place of bunc's outlasts a change of limits, but not new rules",
  async () => {
    const rule = (minor) => ({ allow: true, type: "c", major: 60, minor, access: "rw" });
    using box = new CgroupSandbox("v2").limit({ devices: [{ allow: false, access: "rwm" }] });
    box.config.linux.devices = [1, 2].map((minor) => ({ path: `/dev/d${minor}`, type: "c", major: 60, minor }));
    const probe = onDemand(box, "opens /dev/d1; opens /dev/d2");
    using cgroup = openDirectory(unifiedCgroupOf(box.detach().state().pid));
    using own = findDeviceProgram(cgroup, "bunc_devices");
    using extended = loadDeviceProgram("", compileDeviceProgram(resolveRules([rule(1)])));
    attachDeviceProgram(cgroup, extended, own);

    expect(box.update({ ...box.config.linux.resources, unified: { "cgroup.max.depth": "5" } }).stderr).toBe("");
    expect(await probe()).toBe("+++ ---");
    expect(box.update({ devices: [rule(2)] }).stderr).toBe("");
    expect(await probe()).toBe("--- +++");
  },
);

testIf(VIEWS.includes("v2") && !cgroupV2, "the v2 view of a hybrid host")(
  "where no program can be loaded, only a container that may use every device runs",
  () => {
    using box = new CgroupSandbox("v2");
    box.wrapper.push("strace", "-qqf", "-o", "/dev/null", "-e", "trace=bpf", "-e", "inject=bpf:error=EPERM");
    expect(box.limit({ devices: [ALL] }).sh("echo ran")).toBe("ran");
    box.limit({ devices: [] });
    expect(box.fails(...box.launchArgs("run"))).toContain("linux.resources.devices: load the eBPF device filter");
  },
);
