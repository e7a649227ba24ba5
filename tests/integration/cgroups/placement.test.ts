import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { cgroupOf, CgroupSandbox, hasController, parseMemberships, ROOT, VIEWS } from "../../support/cgroups.ts";
import { cgroupV2, eventually, inGuest, testIf } from "../../support/host.ts";
import { readOrEmpty } from "../../support/sandbox.ts";

const own = parseMemberships(readOrEmpty("/proc/self/cgroup"));

describe.each(VIEWS)("on %s", (view) => {
  test("delete ends every process of a container in the host's pid namespace, and removes its sub-cgroups", async () => {
    using box = new CgroupSandbox(view).withoutNamespace("pid").mountCgroups("rw");
    box.script(`
      sleep 1000 & child=$!
      for top in ${box.isV2 ? ROOT : `${ROOT}/freezer ${ROOT}/pids`}; do
        mkdir -p $top/a/b && echo $child >$top/a/b/cgroup.procs
      done
      ${box.isV2 ? `echo 1 >${ROOT}/a/cgroup.freeze` : `echo FROZEN >${ROOT}/freezer/a/freezer.state`}
      cat /proc/$child/cgroup`);
    box.detach();
    await box.reaches("stopped");
    expect(parseMemberships(box.output)[box.isV2 ? "" : "freezer"]).toBe("/a/b");
    expect(box.leftovers()).toContainEqual(expect.stringMatching(/^process /));
    box.ok("delete", box.id);
    expect(box.leftovers()).toEqual([]);
  });

  test("a cgroup that has processes is refused, and they live on", () => {
    using first = new CgroupSandbox(view);
    first.config.linux.cgroupsPath = `${first.parent}/shared`;
    first.detach();
    expect(first.fails(...first.launchArgs("create").with(-1, "second"))).toContain("container's cgroup is not empty");
    expect(first.state().status).toBe("running");
  });

  test("a container runs in a cgroup whose last occupant was killed as a whole", async () => {
    using first = new CgroupSandbox(view);
    first.config.linux.cgroupsPath = `${first.parent}/shared`;
    first.detach().ok("kill", "--all", first.id, "KILL");
    await first.reaches("stopped");
    expect(first.ok(...first.script("echo alive").launchArgs("run").with(-1, "second"))).toBe("alive\n");
  });

  testIf(view !== "v1", "cgroup.kill")("a caller whose own cgroup was once killed can run and exec", () => {
    using box = new CgroupSandbox(view);
    const unified = cgroupV2 ? ROOT : join(ROOT, "unified");
    const own = join(unified, box.parent, "caller");
    fs.mkdirSync(own, { recursive: true });
    fs.writeFileSync(join(own, "cgroup.kill"), "1");
    box.wrapper.unshift("sh", "-ec", `echo $$ >${own}/cgroup.procs; exec "$@"`, "sh");
    box.config.linux.cgroupsPath = `${box.parent}/${box.id}`;
    expect(box.detach().ok("exec", box.id, "cat", "/proc/self/cgroup")).toContain(`/${box.id}\n`);
  });
});

test("an absolute path starts at each mount point, and no path means one named after the container", () => {
  using box = new CgroupSandbox();
  const controllers = cgroupV2 ? [""] : ["memory", "devices", "freezer", "cpuset", "pids"];
  const placed = () => parseMemberships(box.sh("cat /proc/self/cgroup"));
  const near = (name) => (cgroupV2 ? dirname(own[""]) : own[name]);
  const byDefault = placed();
  box.config.linux.cgroupsPath = `./x/../${box.id}-relative`;
  const relative = placed();
  box.config.linux.cgroupsPath = `${box.parent}/a/${box.id}`;
  const absolute = placed();
  for (const name of controllers) {
    expect(byDefault[name]).toBe(join(near(name), box.id));
    expect(relative[name]).toBe(join(near(name), `${box.id}-relative`));
    expect(absolute[name]).toBe(`${box.parent}/a/${box.id}`);
  }
  expect(box.leftovers()).toEqual([]);
});

test("a path cannot leave the hierarchy, and one that names a file or lies in a frozen cgroup is refused", () => {
  using box = new CgroupSandbox();
  const refusal = (path) => {
    box.config.linux.cgroupsPath = path;
    return box.refused();
  };
  const parent = join(ROOT, cgroupV2 ? "" : "freezer", box.parent);
  fs.mkdirSync(parent);
  box.config.linux.cgroupsPath = `/../../../..${box.parent}/kept`;
  expect(box.warned('linux.cgroupsPath: ignoring each ".."', "cut -d: -f3 /proc/self/cgroup | uniq")).toBe(
    `${box.parent}/kept`,
  );
  expect(fs.existsSync(box.parent)).toBe(false);
  expect(refusal(`${box.parent}/cgroup.procs`)).toContain("the name is that of a cgroup's file");
  fs.writeFileSync(join(parent, cgroupV2 ? "cgroup.freeze" : "freezer.state"), cgroupV2 ? "1" : "FROZEN");
  expect(refusal(`${box.parent}/${box.id}`)).toContain("frozen");
});

test("with the manager disabled the container stays in its caller's cgroups, and a limit is refused", () => {
  using box = new CgroupSandbox();
  box.flags = ["--cgroup-manager", "disabled"];
  expect(parseMemberships(box.sh("cat /proc/self/cgroup"))).toEqual(own);
  expect(box.limit({ pids: { limit: 5 } }).refused()).toContain("linux.resources.pids.limit: cannot be applied");
});

testIf(!cgroupV2, "cgroup v1")("hierarchies are found where they are mounted", () => {
  using box = new CgroupSandbox().limit({ pids: { limit: 1 } });
  fs.mkdirSync(box.path("elsewhere"));
  box.mountFirst(`mount --move ${ROOT}/pids ${box.path("elsewhere")}`);
  expect(box.script("true & wait").run().stderr).toContain("can't fork");
  box.mountFirst(`mount -t tmpfs none ${ROOT}/pids`);
  expect(box.refused()).toEndWith("linux.resources.pids.limit: the pids cgroup controller is not mounted");
});

test("the container's user owns its cgroup only on v2, with a cgroup namespace and a writable mount", () => {
  const attempt = (mode) => {
    using box = new CgroupSandbox().mountCgroups(mode);
    box.config.process.user = { uid: 1000, gid: 1000 };
    const top = cgroupV2 ? ROOT : `${ROOT}/pids`;
    return box.sh(`cd ${top}; stat -c %u . cgroup.procs pids.max; mkdir sub 2>/dev/null; echo $?`).split("\n");
  };
  expect(attempt("rw")).toEqual(cgroupV2 ? ["1000", "1000", "0", "0"] : ["0", "0", "0", "1"]);
  expect(attempt("ro")).toEqual(["0", "0", "0", "1"]);
});

describe.each(VIEWS.filter((view) => view === "v2"))("on %s, when the first process has left its cgroup", (view) => {
  function moveOut(box) {
    const top = view === VIEWS[0] ? ROOT : join(ROOT, "unified", box.parent);
    box.config.linux.cgroupsPath = `${box.parent}/home`;
    const { pid } = box.detach().state();
    fs.mkdirSync(join(top, box.parent, "away"));
    fs.writeFileSync(join(top, box.parent, "away/cgroup.procs"), String(pid));
    return () => fs.rmdirSync(join(top, box.parent, "home"));
  }

  test("exec follows it only once that cgroup is gone", () => {
    using box = new CgroupSandbox(view);
    const removeHome = moveOut(box);
    const joined = (...flags) => box.ok("exec", ...flags, box.id, "grep", "^0::", "/proc/self/cgroup");
    expect(joined()).toEndWith("/home\n");
    removeHome();
    expect(joined()).toEndWith("/away\n");
    expect(joined("--timeout", "60")).toEndWith("/away\n");
    expect(box.fails("exec", "--cgroup", "/", box.id, "true")).toContain("join the cgroup");
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  });

  test("exec does not follow it without a pid namespace, since delete would miss the process", () => {
    using box = new CgroupSandbox(view).withoutNamespace("pid");
    moveOut(box)();
    expect(box.fails("exec", box.id, "true")).toContain("join the cgroup");
  });
});

test("an ordinary user without a delegated cgroup runs a container, but gets no limit and no path", () => {
  using box = new CgroupSandbox().asUser();
  expect(parseMemberships(box.sh("cat /proc/self/cgroup"))).toEqual(own);
  expect(box.limit({ pids: { limit: 5 } }).refused()).toContain("pids.limit: rootless needs no limits");
  box.config.linux.cgroupsPath = box.parent;
  expect(box.refused()).toMatch(/linux.cgroupsPath: .*permission denied/);
});

testIf(cgroupV2 && inGuest, "the guest")("an ordinary user gets limits in a delegated cgroup", () => {
  using box = new CgroupSandbox();
  const top = join(ROOT, box.parent);
  fs.mkdirSync(join(top, "caller"), { recursive: true });
  for (const name of ["", "cgroup.procs", "cgroup.subtree_control"]) fs.chownSync(join(top, name), 1000, 1000);
  box.wrapper = ["sh", "-ec", `echo $$ >${top}/caller/cgroup.procs; exec "$@"`, "sh"];
  box.asUser().limit({ pids: { limit: 1 } });
  expect(box.script("true & wait").run().stderr).toContain("can't fork");
});

testIf(cgroupV2 && inGuest && hasController("pids"), "the guest")(
  "under a cgroup that has processes, a container gets the controllers that allow that",
  async () => {
    using box = new CgroupSandbox().withoutNamespace("pid");
    const top = join(ROOT, box.parent);
    fs.mkdirSync(top);
    const occupant = Bun.spawn(["sleep", "1000"]);
    try {
      fs.writeFileSync(join(top, "cgroup.procs"), String(occupant.pid));
      box.config.linux.cgroupsPath = `${box.parent}/${box.id}`;
      expect(box.limit({ memory: { limit: 1 << 24 } }).refused()).toContain(
        "memory cgroup controller is not available",
      );
      box
        .limit({ pids: { limit: 2 } })
        .script("sleep 1000 & sleep 1000 & wait")
        .call(box.launchArgs("run", "--detach"));
      await eventually(() => readOrEmpty(join(top, box.id, "pids.events")).startsWith("max 1"));
      box.ok("delete", "--force", box.id);
      expect(box.leftovers()).toEqual([]);
      expect(cgroupOf(occupant.pid)).toBe(top);
    } finally {
      occupant.kill();
      await occupant.exited;
    }
  },
);
