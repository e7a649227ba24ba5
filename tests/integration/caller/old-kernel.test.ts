/**
 * What bunc does without each thing that Linux has gained since 5.14. A seccomp filter gives that kernel's answer.
 * The tests of `wait` have the same for PIDFD_GET_INFO.
 */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { denying, denyingCallsAfter } from "../../support/denying.ts";
import { Sandbox } from "../../support/sandbox.ts";

const MEMFD_SECRET = 447;

test("a container's whole life needs no system call that is newer than Linux 5.14", () => {
  using box = new Sandbox();
  box.wrapper = denyingCallsAfter(MEMFD_SECRET);
  box.config.linux.seccomp = {
    defaultAction: "SCMP_ACT_ALLOW",
    syscalls: [{ names: ["sethostname"], action: "SCMP_ACT_ERRNO" }],
  };
  box.config.linux.resources = { pids: { limit: 20 } };
  expect(box.sh("echo ran")).toBe("ran");
  box.script("exec sleep 1000").detach();
  expect(box.ok("exec", box.id, "sh", "-c", "echo entered")).toBe("entered\n");
  for (const args of [
    ["update", "--pids-limit", "30"],
    ["pause"],
    ["resume"],
    ["ps"],
    ["events", "--stats"],
    ["delete", "--force"],
  ]) {
    box.ok(...args, box.id);
  }
  expect(box.leftovers()).toEqual([]);
});

test("without MFD_EXEC of Linux 6.3 the init still runs from a file in memory", () => {
  using box = new Sandbox();
  box.wrapper = denying("memfd_create", "EINVAL", { argument: 1, bits: 0x10 });
  box.script("echo ran").create();
  expect(fs.readlinkSync(`/proc/${box.state().pid}/exe`)).toStartWith("/memfd:bunc-init");
  box.ok("start", box.id);
});

test("without WAIT_KILLABLE_RECV of Linux 5.19 features leaves the flag out, and a config that has it gets a warning", () => {
  const flag = "SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV";
  using box = new Sandbox();
  box.wrapper = denying("seccomp", "EINVAL", { argument: 1, bits: 0x20 });
  const { supportedFlags } = JSON.parse(box.ok("features")).linux.seccomp;
  expect([supportedFlags.includes(flag), supportedFlags.includes("SECCOMP_FILTER_FLAG_LOG")]).toEqual([false, true]);

  using _agent = Bun.listen({ unix: box.path("agent.sock"), socket: { data() {} } });
  const syscalls = [{ names: ["sethostname"], action: "SCMP_ACT_NOTIFY" }];
  box.config.linux.seccomp = {
    defaultAction: "SCMP_ACT_ALLOW",
    listenerPath: box.path("agent.sock"),
    flags: [flag],
    syscalls,
  };
  expect(box.script("echo ran").run()).toMatchObject({
    status: 0,
    stdout: "ran\n",
    stderr: expect.stringContaining(`ignoring ${flag}`),
  });
});

test("a kernel that is too old is what a failure, validate and doctor lead with", () => {
  using box = new Sandbox();
  box.wrapper = ["setarch", "--uname-2.6", ...denying("mount_setattr")];
  const line = /this is Linux 2\.6\.\S+, and bunc needs 5\.14 or later/.source;
  expect(box.refused()).toMatch(new RegExp(`^bunc: ${line} \\(root.path: `));
  expect(box.ok("validate", "--bundle", box.bundle)).toMatch(new RegExp(`^warning: ${line}\n`));
  expect(box.bunc("doctor")).toMatchObject({ status: 1, stdout: expect.stringMatching(/^error +kernel/) });
});
