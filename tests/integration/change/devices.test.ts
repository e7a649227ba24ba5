/** `devices add` and `devices remove`. */
import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { compileDeviceProgram } from "../../../src/cgroup/devices/program.ts";
import { resolveRules } from "../../../src/cgroup/devices/rules.ts";
import { attachDeviceProgram, findDeviceProgram, loadDeviceProgram } from "../../../src/linux/bpf.ts";
import { openDirectory } from "../../../src/linux/files.ts";
import { cgroupOf, CgroupSandbox, PROBES, shell, unifiedCgroupOf, VIEWS } from "../../support/cgroups.ts";
import { hasSystemd, inGuest, testIf } from "../../support/host.ts";
import { UserSandbox, withUserNamespace } from "../../support/users.ts";

const DENY_ALL = { allow: false, access: "rwm" };

/** No driver has this major, so an open that the rules allow fails harmlessly. */
const device = (minor) => ({ type: "c", major: 60, minor });
const allow = (minor) => ({ allow: true, ...device(minor), access: "rw" });

function hostNode(box, minor) {
  shell('mknod -m 666 "$1" c 60 "$2"', box.path(`node:${minor}`), String(minor));
  return box.path(`node:${minor}`);
}

/** For each name in /dev, whether it may be opened to read, to write and to do both. */
function opens(box, ...names) {
  const script = `${PROBES} for name; do if [ -c /dev/$name ]; then opens /dev/$name; else echo absent; fi; done`;
  return box
    .ok("exec", box.id, "sh", "-c", script, "sh", ...names)
    .trim()
    .replaceAll("\n", " ");
}

/** Has nodes of the devices 1 to 3 that `devices` does not know of, which show the rules alone. */
function started(box, rules = [DENY_ALL]) {
  box.limit({ devices: rules }).grant("CAP_MKNOD").detach();
  box.ok("exec", box.id, "sh", "-c", "for n in 1 2 3; do mknod /dev/own$n c 60 $n; done");
  return box;
}

/** As NVIDIA's hook does it. */
function grantByHook(box, minor) {
  const { pid } = box.state();
  if (!box.isV2) return fs.writeFileSync(join(cgroupOf(pid, "devices"), "devices.allow"), `c 60:${minor} rw`);
  using cgroup = openDirectory(unifiedCgroupOf(pid));
  using own = findDeviceProgram(cgroup, "bunc_devices");
  using extended = loadDeviceProgram("", compileDeviceProgram(resolveRules([allow(minor)])));
  attachDeviceProgram(cgroup, extended, own);
}

describe.each(VIEWS)("on %s", (view) => {
  test("a device comes with its node and rule, and goes with both, while a hook's rule stays", () => {
    using box = started(new CgroupSandbox(view));
    grantByHook(box, 3);
    box.ok("devices", "add", box.id, `${hostNode(box, 1)}:/dev/new/one`);
    box.ok("devices", "add", box.id, `${hostNode(box, 2)}:/dev/two:r`);
    expect(opens(box, "new/one", "two", "own3", "null")).toBe("+++ +-- +++ +++");
    box.ok("devices", "remove", box.id, "/dev/new/one");
    expect(opens(box, "new/one", "own1", "two", "own3")).toBe("absent --- +-- +++");
    box.ok("devices", "remove", box.id, "/dev/two");
    expect(opens(box, "own2", "own3", "null")).toBe("--- +++ +++");
  });

  test("an update of limits or of the rules keeps what was added and what was removed", () => {
    using box = new CgroupSandbox(view);
    box.config.linux.devices = [{ path: "/dev/listed", ...device(2) }];
    started(box, [DENY_ALL, allow(2)]).ok("devices", "add", box.id, `${hostNode(box, 1)}:/dev/one`);
    box.ok("devices", "remove", box.id, "/dev/listed");
    expect(opens(box, "one", "listed", "own2")).toBe("+++ absent ---");
    for (const more of [
      { unified: box.isV2 ? { "cgroup.max.depth": "5" } : undefined, pids: box.isV2 ? undefined : { limit: 50 } },
      {},
    ]) {
      expect(box.update({ devices: [DENY_ALL, allow(2)], ...more }).stderr).toBe("");
      expect(opens(box, "one", "own2")).toBe("+++ ---");
    }
    expect(box.update({ devices: [DENY_ALL, { ...allow(1), access: "r" }] }).stderr).toBe("");
    box.ok("devices", "remove", box.id, "/dev/one");
    expect(opens(box, "own1")).toBe("+--");
  });

  test("removing a device takes away only what adding it gave", () => {
    using box = started(new CgroupSandbox(view));
    const node = hostNode(box, 1);
    for (const spec of [`${node}:/dev/a:r`, `${node}:/dev/b:w`, "/dev/null:/dev/c", "/dev/zero"])
      box.ok("devices", "add", box.id, spec);
    expect(opens(box, "a")).toBe("+++");
    for (const path of ["/dev/b", "/dev/c", "/dev/zero"]) box.ok("devices", "remove", box.id, path);
    expect(opens(box, "a", "null", "zero")).toBe("+-- +++ +++");
  });

  test("in a user namespace the host's node is bound, and unbound again", () => {
    using box = withUserNamespace(new CgroupSandbox(view))
      .limit({ devices: [DENY_ALL] })
      .detach();
    box.ok("devices", "add", box.id, `${hostNode(box, 1)}:/dev/one:r`);
    expect(opens(box, "one")).toBe("+--");
    box.ok("devices", "remove", box.id, "/dev/one");
    expect(box.ok("exec", box.id, "ls", "/dev")).not.toContain("one");
  });
});

test("an ordinary user can add a device of their own, but not with less access than they have", () => {
  using box = new UserSandbox().detach();
  expect(box.fails("devices", "add", box.id, "/dev/zero:/dev/new/zero:r")).toContain("has no device rules");
  expect(box.ok("exec", box.id, "ls", "/dev")).not.toContain("new");
  box.ok("devices", "add", box.id, "/dev/zero:/dev/new/zero");
  expect(box.ok("exec", box.id, "head", "-c", "2", "/dev/new/zero")).toBe("\0\0");
  box.ok("devices", "remove", box.id, "/dev/new/zero");
  expect(box.ok("exec", box.id, "ls", "/dev/new")).toBe("");
});

test("a container cannot keep a device by moving its node, nor lead the node out of its root", () => {
  using box = started(new CgroupSandbox());
  const outside = join(box.write("outside/one", "sentinel"), "..");
  const node = hostNode(box, 1);
  box.ok("devices", "add", box.id, `${node}:/dev/new/one`);
  box.ok("exec", box.id, "sh", "-c", `mv /dev/new /dev/moved; ln -s ${outside} /dev/new`);
  box.ok("devices", "remove", box.id, "/dev/new/one");
  expect(opens(box, "moved/one")).toBe("---");
  box.ok("devices", "add", box.id, `${node}:/dev/new/two`);
  expect([fs.readdirSync(outside), fs.readdirSync(join(box.rootfs, outside))]).toEqual([["one"], ["two"]]);
});

test("bad input gets one line with a code, and changes nothing", () => {
  using box = started(new CgroupSandbox());
  const node = hostNode(box, 1);
  const codeOf = (change, spec) =>
    JSON.parse(box.bunc("--log-format", "json", "devices", change, box.id, spec).stderr).code;
  for (const spec of ["", "null", "/dev/absent", "/etc/passwd", "/dev/null:relative", "/dev/null:/a:x", "/dev/null:/"])
    expect(codeOf("add", spec)).toBe("usage");
  for (const path of ["/dev/null", "/dev/own1", "relative"]) expect(codeOf("remove", path)).toBe("usage");
  expect(codeOf("add", `${node}:/dev/null`)).toBe("setup-failed");
  expect(opens(box, "own1", "null")).toBe("--- +++");
  box.ok("devices", "add", box.id, `${node}:/dev/one`);
  expect(codeOf("add", `${node}:/dev/one`)).toBe("already-exists");
  expect(codeOf("add", "/dev/null:/dev/one")).toBe("already-exists");
  expect(box.fails("checkpoint", box.id)).toContain("/dev/one was added");
});

// Reloading systemd affects the whole machine.
testIf(inGuest && hasSystemd, "the guest")(
  "under systemd, devices and a hook's rule outlast an update and a reload",
  () => {
    using box = new CgroupSandbox();
    box.flags = ["--systemd-cgroup"];
    grantByHook(started(box), 3);
    for (const minor of [1, 2]) box.ok("devices", "add", box.id, `${hostNode(box, minor)}:/dev/new${minor}`);
    box.ok("devices", "remove", box.id, "/dev/new2");
    box.ok("update", "--pids-limit", "50", box.id);
    shell("systemctl daemon-reload");
    expect(opens(box, "new1", "own2", "own3")).toBe("+++ --- +++");
  },
);
