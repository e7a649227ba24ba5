import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupV2 } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { mapping, USER, UserSandbox } from "../../support/users.ts";

function validate(box) {
  box.saveConfig();
  const { status, stdout, stderr } = box.bunc("validate", "--bundle", box.bundle, "--format", "json");
  const { valid, problems } = JSON.parse(stdout);
  expect({ status, stderr }).toEqual({ status: valid ? 0 : 1, stderr: "" });
  return problems.map(({ severity, path, message, code }) => [code ?? severity, path, message].join(" "));
}

const starting = (...lines) => lines.map((line) => expect.stringMatching(new RegExp(`^${RegExp.escape(line)}`)));

test("validate passes a bundle that runs, creates nothing, and exits 1 only for errors", () => {
  using box = new Sandbox();
  Object.assign(box.config.linux, {
    cgroupsPath: `/${box.id}`,
    resources: { memory: { limit: 64 << 20 }, pids: { limit: 9 } },
    seccomp: { defaultAction: "SCMP_ACT_ALLOW" },
  });
  box.config.process.noNewPriviledges = true;
  box.saveConfig();
  expect(box.call(["validate"], { cwd: box.bundle })).toMatchObject({
    status: 0,
    stdout:
      'warning: process.noNewPriviledges: is not a field here, and is ignored; did you mean "noNewPrivileges"?\n' +
      "0 errors, 1 warning\n",
  });
  expect([box.leftovers(), fs.existsSync(box.stateRoot), fs.existsSync(`${box.rootfs}/proc`)]).toEqual([
    [],
    false,
    false,
  ]);
  expect(box.sh("echo ran")).toBe("ran");

  box.write(`${box.bundle}/config.json`, "{,}");
  expect(box.bunc("validate", "-b", box.bundle)).toMatchObject({
    status: 1,
    stdout: "error: line 1, column 2: expected a key in double quotes\n1 error, 0 warnings\n",
  });
});

test("validate reports faults of the schema, the rules and the host at once, by path", () => {
  using box = new Sandbox();
  const { config } = box;
  box.write("lib/libseccomp.so.2", "");
  box.wrapper = ["env", `LD_LIBRARY_PATH=${box.path("lib")}`];
  config.root.path = "nowhere";
  config.process.user.uid = "0";
  config.hooks = { createRuntime: [{ path: "/etc/passwd" }], poststop: [{ path: "/no/such" }] };
  config.mounts.push({ destination: "/a", source: "absent", options: ["bind"] }, { destination: "/b", type: "bind" });
  config.linux.namespaces.push({ type: "pid" }, { type: "cgroup", path: "/proc/self/ns/uts" });
  config.linux.seccomp = { defaultAction: "SCMP_ACT_ALLOW" };

  const absent = cgroupV2 ? { unified: { "frob.max": "1" } } : { rdma: { mlx5_0: { hcaHandles: 1 } } };
  config.linux.resources = { cpu: { shares: -1 }, devices: [{ allow: true }], ...absent };
  const hasRdma = !cgroupV2 && fs.existsSync("/sys/fs/cgroup/rdma");
  expect(validate(box)).toEqual(
    starting(
      "hook-failed hooks.createRuntime[0].path /etc/passwd is not an executable file",
      "warning hooks.poststop[0].path stat /no/such: no such file",
      'invalid-config linux.namespaces[5].type "pid" is listed twice',
      'invalid-config linux.namespaces[6].path "/proc/self/ns/uts" is not a cgroup namespace',
      "invalid-config linux.resources.cpu.shares expected a whole number",
      "invalid-config linux.resources.devices[0].access is required",
      ...(cgroupV2
        ? ['unsupported linux.resources.unified["frob.max"] the frob cgroup controller is not available']
        : []),
      ...(cgroupV2 || hasRdma ? [] : ["unsupported linux.resources.rdma"]),
      "unsupported linux.seccomp needs libseccomp 2.5 or later",
      `setup-failed mounts[4].source open ${box.bundle}/absent: no such file`,
      'invalid-config mounts[5].options the type "bind" does not make a bind mount',
      "invalid-config process.user.uid expected a whole number",
      "invalid-config root.path open ",
    ),
  );
});

test("validate tells an ordinary user which ids, limits and rlimits they cannot have", () => {
  using box = new UserSandbox().withSubordinateIds();
  const { linux, process } = box.config;
  linux.uidMappings.push(mapping(USER.firstSubordinate, 65_536, 1));
  expect(validate(box)).toEqual([]);

  linux.gidMappings.push(mapping(USER.firstSubordinate + 1, 65_536, 1));
  linux.resources = { pids: { limit: 9 } };
  box.inner = ["prlimit", "--nofile=1000"];
  process.rlimits[0].hard = 1024;
  expect(validate(box)).toEqual(
    starting(
      'unsupported linux.gidMappings[1] /etc/subgid does not give the caller the gids 700001 to 765536; as root, run "usermod --add-subgids 700001-765536 someone"',
      "unsupported linux.resources.pids.limit ",
      "unsupported process.rlimits[0].hard 1024 is above the caller's hard limit, 1000",
    ),
  );
});
