/** The container and the hooks get the limits and descriptors that the caller passed on, and none of Bun's. */
import { expect, test } from "bun:test";
import { testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const MIB = 1 << 20;
const LIMITS = ["cat", "/proc/self/limits"];

test.each([
  ["--nofile=2048:16384"],
  ["--nofile=12:4096"],
  [`--stack=${MIB / 4}`, `--data=${300 * MIB}`, `--fsize=${MIB / 8}:unlimited`],
])("the container, an exec and hooks have exactly the limits of prlimit %s", (...flags) => {
  using box = new Sandbox();
  box.wrapper = ["prlimit", ...flags];
  const expected = String(Bun.spawnSync([...box.wrapper, ...LIMITS]).stdout);
  const hook = (name) => [{ path: "/bin/sh", args: ["sh", "-c", `exec >${box.path(name)}; ${LIMITS.join(" ")}`] }];
  box.config.hooks = { createRuntime: hook("created"), poststart: hook("started") };
  box.detach();
  const ofHooks = ["created", "started"].map((name) => readOrEmpty(box.path(name)));
  const ofProcesses = [box.ok("exec", box.id, "cat", "/proc/1/limits"), box.ok("exec", box.id, ...LIMITS)];
  expect([...ofHooks, ...ofProcesses]).toEqual(Array(4).fill(expected));
});

test("the config's limit on open files wins over a caller's that is too low for the set-up", () => {
  using box = new Sandbox();
  box.wrapper = ["prlimit", "--nofile=12:4096"];
  box.config.process.rlimits = [{ type: "RLIMIT_NOFILE", soft: 500, hard: 600 }];
  expect(box.sh("ulimit -Sn; ulimit -Hn")).toBe("500\n600");
});

function withDescriptors(box, redirections) {
  box.write("passed", "passed\n");
  box.wrapper = ["sh", "-c", `exec "$@" ${redirections}`, "sh"];
  return box;
}

test("preserved descriptors may have gaps, which stay closed", () => {
  using box = withDescriptors(new Sandbox(), "5<passed 9<passed");
  const script = "cat <&9; ls /proc/$$/fd; true";
  const expected = "passed\n0\n1\n2\n5\n9\n";
  expect(box.ok(...box.script(script).launchArgs("run", "--preserve-fds", "7"))).toBe(expected);
  box.script("sleep 1000").detach();
  expect(box.ok("--log", box.path("log"), "exec", "--preserve-fds", "7", box.id, "sh", "-c", script)).toBe(expected);
});

testOnHost("no file of the host's is ever in such a gap", () => {
  using box = withDescriptors(new Sandbox(), "9<passed");
  box.create("--preserve-fds", "7");
  const { pid } = box.state();
  const targets = [3, 4, 5, 6, 7, 8].map((fd) => String(Bun.spawnSync(["readlink", `/proc/${pid}/fd/${fd}`]).stdout));
  expect(targets).toEqual(Array(6).fill("anon_inode:[eventfd]\n"));
});
