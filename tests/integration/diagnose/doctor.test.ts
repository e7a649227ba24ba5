import { expect, test } from "bun:test";
import { release } from "node:os";
import { cgroupV2, hasSystemd, inGuest, testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { chownTree, UserSandbox } from "../../support/users.ts";

function doctor(box) {
  const { status, stdout, stderr } = box.bunc("doctor", "--format", "json");
  const { ready, checks } = JSON.parse(stdout);
  expect({ status, stderr }).toEqual({ status: ready ? 0 : 1, stderr: "" });
  for (const check of checks) expect([check.name, "advice" in check]).toEqual([check.name, check.status !== "ok"]);
  return { ready, ...Object.fromEntries(checks.map(({ name, status, detail }) => [name, `${status}: ${detail}`])) };
}

const like = expect.stringMatching;

test("doctor tells root what the host has, and what is missing fails only what needs it", () => {
  using box = new Sandbox();
  expect(doctor(box)).toMatchObject({
    ready: true,
    kernel: `ok: Linux ${release()}`,
    cgroups: like(cgroupV2 ? /^ok: v2: .*memory/ : /^ok: (v1|hybrid): .*memory/),
    "user-namespaces": like(/^ok/),
    libseccomp: like(/^ok: version 2\.\d+\.\d+$/),
    systemd: like(hasSystemd ? /^ok: version \d+.*system's manager$/ : /^missing: .*not running/),
    ...(inGuest && { criu: like(/^ok/), apparmor: "ok: enabled" }),
  });

  box.write("fake/libseccomp.so.2", "");
  box.write("fake/criu", "#!/bin/sh\necho Version: 3.17\n", 0o755);
  box.wrapper = ["env", `LD_LIBRARY_PATH=${box.path("fake")}`, `PATH=${box.path("fake")}`];
  const text = box.ok("doctor");
  expect(text).toMatch(/^missing +libseccomp +needs libseccomp 2\.5.*\n +-> install the package libseccomp2/m);
  expect(text).toMatch(/^missing +criu +.*is version 3\.17.*\n +-> install/m);
});

test("doctor shows an ordinary user their ids, and exits 1 if they can make no user namespace", () => {
  using box = new UserSandbox().withSubordinateIds();
  expect(doctor(box)).toMatchObject({
    ready: true,
    cgroups: like(/^missing: .*this user may make none/),
    subuids: "ok: 700000-765535",
  });

  // The limit is one of this new user namespace, and not the host's.
  const forbid = 'echo 0 >/proc/sys/user/max_user_namespaces; exec setpriv --bounding-set=-all "$@"';
  box.inner = ["unshare", "--map-root-user", "sh", "-ec", forbid, "sh"];
  expect(doctor(box)).toMatchObject({ ready: false, "user-namespaces": "error: user.max_user_namespaces is 0" });
});

testIf(inGuest && hasSystemd, "a user with a delegated cgroup v2")(
  "doctor and validate know which controllers systemd delegates to a user",
  () => {
    using box = new Sandbox();
    chownTree(box.directory, "tester");
    box.wrapper = [
      "setpriv",
      "--reuid=1000",
      "--regid=1000",
      "--clear-groups",
      "env",
      "XDG_RUNTIME_DIR=/run/user/1000",
    ];
    box.flags = ["--systemd-cgroup"];
    expect(doctor(box)).toMatchObject({ cgroups: like(/^ok: v2: .*pids$/), systemd: like(/^ok: .*user's manager$/) });

    const own = [{ containerID: 0, hostID: 1000, size: 1 }];
    const resources = { pids: { limit: 9 }, hugepageLimits: [{ pageSize: "2MB", limit: 0 }] };
    Object.assign(box.config.linux, { uidMappings: own, gidMappings: own, resources }).namespaces.push({
      type: "user",
    });
    box.saveConfig();
    expect(box.bunc("validate", "-b", box.bundle).stdout).toMatch(
      /^error: linux.resources.hugepageLimits\[0\].*: the hugetlb cgroup controller is not delegated.*\n1 error, 0 warnings\n$/,
    );
  },
);
