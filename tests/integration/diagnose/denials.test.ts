/** `--explain-denials` and its annotation. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { podmanProfile } from "../../support/engine-profile.ts";
import { eventually, inGuest, testIf, testOnHost } from "../../support/host.ts";
import { monitorsOf } from "../../support/monitors.ts";
import { readOrEmpty } from "../../support/sandbox.ts";
import { call, deny, hasI386, ProbeSandbox, rule, when } from "../../support/syscall-probe.ts";
import { onTerminal } from "../../support/terminal.ts";
import { linesOf, UserSandbox } from "../../support/users.ts";

const ANNOTATION = "run.oci.bunc.explain-denials";
const MKDIR = deny(["mkdir", "mkdirat"], 13);

const explain = (box) => box.run("--explain-denials");
const callsIn = (text) => [...text.matchAll(/^bunc: seccomp denied (\w+) /gm)].map(([, name]) => name);
const ruleIn = (line) => JSON.parse(/add the rule (\{.*\})/.exec(line)[1]);

test("each refused call is reported once, with the program and the cure, and fails as it does without", () => {
  using box = new ProbeSandbox([deny("getuid", 13), deny("getgid", 0), deny("geteuid", 1, when(0, "EQ", 7))]);
  box.probing(call("getuid"), call("getuid"), `thread:${call("getgid")}`, call("geteuid", 6), call("geteuid", 7));
  const { status, stdout, stderr } = explain(box);
  expect({ status, stdout }).toEqual({ status: 0, stdout: box.run().stdout });
  expect(stdout).toBe("errno 13\nerrno 13\n0\n0\nerrno 1\n");
  const cure = (index, name) =>
    `to allow it, take it out of linux.seccomp.syscalls[${index}] and add the rule {"names":["${name}"],"action":"SCMP_ACT_ALLOW"}`;
  expect(linesOf(stderr)).toEqual([
    `bunc: seccomp denied getuid to "syscall-probe" (permission denied); ${cure(0, "getuid")}`,
    `bunc: seccomp denied getgid to "syscall-probe" (it was told of success); ${cure(1, "getgid")}`,
    `bunc: seccomp denied geteuid to "syscall-probe" (operation not permitted); ${cure(2, "geteuid")}`,
  ]);
  expect(box.leftovers()).toEqual([]);
});

test("under Podman's profile, the rule that is suggested allows that call and no more", () => {
  using box = new ProbeSandbox();
  box.config.linux.seccomp = podmanProfile([]);
  box.config.process.noNewPrivileges = false;
  const { stdout, stderr } = explain(box.probing(call("personality", 0x40000)));
  expect(stdout).toBe("errno 38\n");
  box.config.linux.seccomp.syscalls.push(ruleIn(stderr));
  box.expectOutcomes({
    [call("personality", 0x40000)]: expect.stringMatching(/^\d+$/),
    [call("personality", 0x20_0000)]: "errno 38",
  });
});

test("a capability that the call would lack as well is named, as likely where that depends", () => {
  using box = new ProbeSandbox([deny(["sethostname", "bpf", "clock_settime"], 1)]);
  const needs = () => linesOf(explain(box).stderr).map((line) => line.split("; ")[2]);
  box.probing(call("sethostname"), call("bpf"), call("clock_settime"));
  expect(needs()).toEqual([
    "it also needs CAP_SYS_ADMIN, which the process lacks",
    "it likely also needs CAP_BPF, which the process lacks",
    "it also needs CAP_SYS_TIME, which the process lacks",
  ]);
  box.grant("CAP_SYS_ADMIN");
  expect(needs()).toEqual([undefined, undefined, "it also needs CAP_SYS_TIME, which the process lacks"]);
});

testIf(hasI386(), "the i386 convention")("a call of another architecture is reported by its own name", () => {
  using box = new ProbeSandbox([deny("getuid", 5)], { architectures: ["SCMP_ARCH_X86"] });
  const { stdout, stderr } = explain(box.probing("i386:24"));
  expect([stdout, callsIn(stderr)]).toEqual(["errno 5\n", ["getuid"]]);
});

test("a profile that denies all that bunc could use to hand the listener over still works", () => {
  using box = new ProbeSandbox([deny(["sendmsg", "read", "close", "seccomp", "write"], 1)]).probing();
  const { status, stderr } = explain(box);
  expect([status, callsIn(stderr)]).toEqual([0, ["write"]]);
});

test("an ordinary user gets the reports of run and of exec", () => {
  using box = new UserSandbox();
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_ALLOW", syscalls: [MKDIR, deny("clock_settime", 1)] };
  expect(explain(box.script("mkdir /tmp/a")).stderr).toMatch(
    /^bunc: seccomp denied mkdir(at)? to "\w+".*\nmkdir: .*Permission denied\n$/,
  );
  box.script("sleep 1000").detach();
  expect(box.bunc("exec", "--explain-denials", box.id, "date", "-s", "2001-01-01").stderr).toContain(
    "it also needs CAP_SYS_TIME on the host, which no process in a user namespace has",
  );
  expect(box.bunc("exec", box.id, "mkdir", "/tmp/a").stderr).not.toContain("bunc");
});

test("the annotation reports to the container's own stderr, for exec too, and the monitors end with it", async () => {
  using box = new ProbeSandbox([deny(["getuid", "sched_yield"], 13)]);
  box.config.annotations = { [ANNOTATION]: "1" };
  box.script(`syscall-probe ${call("sched_yield")} >/dev/null; exec sleep 1000`);
  const log = box.call(box.launchArgs("create")).stderrFile;
  box.ok("start", box.id);
  await eventually(() => callsIn(readOrEmpty(log)).includes("sched_yield"));
  expect(callsIn(box.bunc("exec", box.id, "syscall-probe", call("getuid")).stderr)).toEqual(["getuid"]);

  await eventually(() => monitorsOf(box, "denials").length === 1);
  const [monitor] = monitorsOf(box, "denials");
  for (const file of ["pid", "mnt"])
    expect(fs.readlinkSync(`/proc/${monitor}/ns/${file}`)).toBe(fs.readlinkSync(`/proc/self/ns/${file}`));
  expect(readOrEmpty(`/proc/${monitor}/cgroup`)).not.toContain(box.id);
  expect(box.fails("checkpoint", box.id)).toContain("its denials are being explained");
  box.ok("delete", "--force", box.id);
  await eventually(() => box.leftovers().length === 0);
});

test("if the monitor dies the calls stay denied, and the container cannot take its place", async () => {
  using box = new ProbeSandbox([deny("sched_yield", 13)]);
  // With a listener's flag and no program, the kernel's own answer would be EFAULT.
  box.script(
    `until [ -e /tmp/go ]; do sleep 0.05; done; syscall-probe ${call("sched_yield")} ${call("seccomp", 1, 8)}`,
  );
  const run = box.spawn(box.launchArgs("run", "--explain-denials"));
  await eventually(() => monitorsOf(box, "denials").length > 0 && box.state().status === "running");
  const [monitor] = monitorsOf(box, "denials");
  process.kill(monitor, "SIGKILL");
  await eventually(() => /^State:\s+Z/m.test(readOrEmpty(`/proc/${monitor}/status`)));
  box.write(`${box.rootfs}/tmp/go`, "");
  expect(await run.stdout.text()).toBe("errno 38\nerrno 16\n");
  await run.exited;
});

test("an exec that leaves a daemon does not keep its caller's stderr open", async () => {
  using box = new ProbeSandbox([MKDIR]).detach();
  const exec = box.spawn(["exec", "--explain-denials", box.id, "sh", "-c", "sleep 1000 >/dev/null 2>&1 & mkdir /a"]);
  expect(callsIn(await exec.stderr.text())).toHaveLength(1);
  expect(await exec.exited).toBe(1);
});

test("with a terminal, the report is a whole line on it", async () => {
  using box = new ProbeSandbox([MKDIR]).script("mkdir /a; sleep 1000");
  box.config.process.terminal = true;
  using session = onTerminal(box.commandLine(box.launchArgs("run", "--explain-denials")));
  await session.shows(/seccomp denied mkdir.*"SCMP_ACT_ALLOW"\}\r\n/);
});

testOnHost("a flood of denials neither fills the log nor grows the monitor", async () => {
  using box = new ProbeSandbox([MKDIR]);
  const burst = (name) =>
    `for i in $(seq ${inGuest ? 5 : 150}); do mkdir $(seq 1000) 2>/dev/null; done; touch /tmp/${name}; until [ -e /tmp/${name}.seen ]; do sleep 0.05; done`;
  const run = box.spawn(box.script(`${burst("first")}; ${burst("second")}`).launchArgs("run", "--explain-denials"));
  const residentAfter = async (name) => {
    await eventually(() => fs.existsSync(`${box.rootfs}/tmp/${name}`));
    const [, kib] = /^RssAnon:\s+(\d+)/m.exec(readOrEmpty(`/proc/${monitorsOf(box, "denials")[0]}/status`));
    box.write(`${box.rootfs}/tmp/${name}.seen`, "");
    return Number(kib);
  };
  const [first, second] = [await residentAfter("first"), await residentAfter("second")];
  expect([first, second - first].map((kib, index) => kib < [32_000, 4000][index] || kib)).toEqual([true, true]);
  expect(linesOf(await run.stderr.text())).toHaveLength(1);
  await run.exited;
});

test("of calls that have no name, only the first few are reported", () => {
  using box = new ProbeSandbox();
  box.config.linux.seccomp = podmanProfile([]);
  const lines = linesOf(explain(box.probing(...Array.from({ length: 20 }, (_, index) => String(2000 + index)))).stderr);
  expect([lines.length, lines[0], lines.at(-1)]).toEqual([
    6,
    expect.stringContaining("denied the call 2000 to"),
    "bunc: seccomp has denied more than 5 unknown calls; the rest are not reported",
  ]);
});

test("what cannot be explained is said: no profile, a call that kills, an agent, a value that is no switch", () => {
  using box = new ProbeSandbox([rule("getuid", "KILL_PROCESS")]);
  const { stdout, stderr } = explain(box.probing(call("getuid")));
  expect([stdout, stderr]).toEqual(["signal 31\n", expect.stringContaining("SCMP_ACT_KILL_PROCESS is not reported")]);

  Object.assign(box.config.linux.seccomp, { syscalls: [rule("acct", "NOTIFY")], listenerPath: box.path("agent") });
  expect(box.fails(...box.launchArgs("run", "--explain-denials"))).toContain("can have only one listener");
  expect(box.leftovers()).toEqual([]);

  delete box.config.linux.seccomp;
  box.config.annotations = { [ANNOTATION]: "1" };
  box.warned("the container has no seccomp profile");
  box.config.annotations = { [ANNOTATION]: "yes" };
  box.warned('ignored; expected "1" or "0"');
});
