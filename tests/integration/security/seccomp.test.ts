import { expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PODMAN_PROFILE_PATH, podmanProfile } from "../../support/engine-profile.ts";
import { eventually, inGuest, testIf } from "../../support/host.ts";
import { call, deny, hasI386, numberOf, ProbeSandbox, rule, when } from "../../support/syscall-probe.ts";

const KILLED = "signal 31";
const X32 = 0x4000_0000;

/** What the probe needs to start, fork and report. None is newer than `prlimit64`. */
const PROBE_CALLS = ["execve", "prlimit64", "write", "exit", "exit_group", "fork", "clone", "wait4", "rt_sigaction"];

test("each action has its effect", () => {
  const on = (first, action, errnoRet?) => rule("getuid", action, { errnoRet, args: [when(0, "EQ", first)] });
  using box = new ProbeSandbox([
    ...[on(1, "ERRNO"), on(2, "ERRNO", 4094), on(3, "TRAP"), on(4, "LOG"), on(5, "ALLOW")],
    ...[on(6, "KILL"), on(7, "KILL_THREAD"), on(8, "KILL_PROCESS"), on(9, "TRACE"), on(10, "TRACE", 65535)],
    deny(["no_such_call", "sethostname"], 0),
  ]);
  box.expectOutcomes({
    [call("getuid", 0)]: "0",
    [call("getuid", 1)]: "errno 1",
    [call("getuid", 2)]: "errno 4094",
    [call("sethostname")]: "0",
    [call("getuid", 3)]: "trapped",
    [call("getuid", 4)]: "0",
    [call("getuid", 5)]: "0",
    [call("getuid", 6)]: KILLED,
    [`thread:${call("getuid", 6)}`]: "thread killed",
    [`thread:${call("getuid", 7)}`]: "thread killed",
    [`thread:${call("getuid", 8)}`]: KILLED,
    [call("getuid", 9)]: "errno 38",
    [`traced:${call("getuid", 9)}`]: "event 1, then 0",
    [`traced:${call("getuid", 10)}`]: "event 65535, then 0",
  });
});

test("each operator compares all 64 bits, beyond what a JSON number holds", () => {
  const pivot = 2n ** 63n + 2n ** 32n + 1n;
  const tried = [1n, pivot - 2n ** 32n, pivot - 1n, pivot, pivot + 1n, 2n ** 64n - 1n];
  const cases = [
    ["getuid", when(0, "EQ", pivot), (value) => value === pivot],
    ["geteuid", when(1, "NE", pivot), (value) => value !== pivot],
    ["getgid", when(2, "LT", pivot), (value) => value < pivot],
    ["getegid", when(3, "LE", pivot), (value) => value <= pivot],
    ["sched_yield", when(4, "GE", pivot), (value) => value >= pivot],
    ["munlockall", when(5, "GT", pivot), (value) => value > pivot],
    ["getrandom", when(3, "MASKED_EQ", pivot, pivot - 1n), (value) => (value & pivot) === pivot - 1n],
  ];
  using box = new ProbeSandbox(cases.map(([name, condition]) => deny(name, 7, condition)));
  const outcomes = cases.flatMap(([name, { index }, holds]) =>
    tried.map((value) => [call(name, ...Array(index).fill(0), value), holds(value) ? "errno 7" : "0"]),
  );
  box.expectOutcomes(Object.fromEntries(outcomes));
});

test("conditions on different arguments must all hold, and with a repeated argument any one will do", () => {
  using box = new ProbeSandbox([
    deny("getuid", 7, when(0, "EQ", 1), when(5, "EQ", 2)),
    deny("getgid", 8, when(0, "EQ", 1), when(0, "EQ", 2), when(1, "EQ", 3)),
  ]);
  box.expectOutcomes({
    [call("getuid", 1, 0, 0, 0, 0, 2)]: "errno 7",
    [call("getuid", 1, 0, 0, 0, 0, 0)]: "0",
    [call("getuid", 0, 0, 0, 0, 0, 2)]: "0",
    [call("getgid", 1)]: "errno 8",
    [call("getgid", 2)]: "errno 8",
    [call("getgid", 0, 3)]: "errno 8",
    [call("getgid", 3, 1)]: "0",
  });
});

test("a call newer than the profile gets ENOSYS, and an older one the default errno", () => {
  using box = new ProbeSandbox([rule([...PROBE_CALLS, "getrandom"], "ALLOW"), deny("getgid", 6)], {
    defaultAction: "SCMP_ACT_ERRNO",
    defaultErrnoRet: 6,
  });
  box.expectOutcomes({
    [call("getuid")]: "errno 6",
    [call("getgid")]: "errno 6",
    [numberOf("getrandom") - 1]: "errno 6",
    [call("getrandom")]: "0",
    [numberOf("getrandom") + 1]: "errno 38",
    [call("close_range", 100, 100)]: "errno 38",
  });
});

testIf(hasI386(), "the i386 ABI")("i386 and x32 calls obey the rules if listed, and are killed if not", () => {
  using box = new ProbeSandbox([rule([...PROBE_CALLS, "getrandom"], "ALLOW"), deny("getuid", 7, when(1, "EQ", 5))], {
    defaultAction: "SCMP_ACT_TRAP",
    // The last three cannot occur here, and libseccomp would refuse some of them.
    architectures: ["X86", "X32", "ARM", "S390X", "SHEB"].map((name) => `SCMP_ARCH_${name}`),
  });
  const i386 = { getuid: 24, getrandom: 355, close_range: 436 };
  // The filter answers an x32 call before the kernel looks whether it has that ABI.
  box.expectOutcomes({
    [`i386:${i386.getuid},0,5`]: "errno 7",
    [`i386:${i386.getuid},0,6`]: "trapped",
    [`i386:${i386.getrandom - 1}`]: "trapped",
    [`i386:${i386.getrandom}`]: "0",
    [`i386:${i386.close_range},100,100`]: "errno 38",
    [`${X32 + numberOf("getuid")},0,5`]: "errno 7",
    [X32 + numberOf("getrandom") - 1]: "trapped",
    [X32 + numberOf("close_range")]: "errno 38",
    [X32 + 547]: "trapped",
    [X32 + 548]: "errno 38",
  });
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_ALLOW" };
  box.expectOutcomes({ [call("getuid")]: "0", [`i386:${i386.getuid}`]: KILLED, [X32 + numberOf("getuid")]: KILLED });
});

test.each([
  [true, 0],
  [false, 0],
  [false, 1000],
])("with noNewPrivileges %p and uid %d, a profile need allow nothing for bunc but execve", (noNewPrivileges, uid) => {
  using box = new ProbeSandbox([rule(["execve", "prlimit64", "write", "exit"], "ALLOW")], {
    defaultAction: "SCMP_ACT_KILL_PROCESS",
  });
  // Naming a new call keeps ENOSYS from sparing any.
  box.config.linux.seccomp.syscalls.push(rule("futex_waitv", "ALLOW"));
  Object.assign(box.config.process, { noNewPrivileges, user: { uid, gid: uid } });
  box.config.process.rlimits.push({ type: "RLIMIT_NOFILE", soft: 64, hard: 64 });
  expect(box.ok(...box.probing().launchArgs("run"))).toBe("no calls\n");
});

test.each([
  [true, 0],
  [false, 0],
  [true, 1000],
  [false, 1000],
])(
  "with noNewPrivileges %p and uid %d, run, hooks and exec get the filter and no added capability",
  async (noNewPrivileges, uid) => {
    using box = new ProbeSandbox([deny("getgid", 7)]);
    const [KILL, NET_BIND_SERVICE] = ["CAP_KILL", "CAP_NET_BIND_SERVICE"];
    const both = [KILL, NET_BIND_SERVICE];
    const capabilities = { bounding: both, permitted: both, effective: both, inheritable: [KILL], ambient: [KILL] };
    Object.assign(box.config.process, { noNewPrivileges, user: { uid, gid: uid }, capabilities });
    const report = `grep -E '^(Cap|NoNewPrivs)' /proc/$$/status | tr -s '\\t\\n' ' '; syscall-probe ${call("getgid")}`;
    box.config.hooks = {
      startContainer: [{ path: "/bin/sh", args: ["sh", "-c", `(${report}) > /tmp/hook`], env: ["PATH=/bin"] }],
    };

    const held = uid === 0 ? 0x420 : 0x20;
    const sets = Object.entries({ Inh: 0x20, Prm: held, Eff: held, Bnd: 0x420, Amb: 0x20 });
    const shown = sets.map(([name, bits]) => `Cap${name}: ${bits.toString(16).padStart(16, "0")}`).join(" ");
    const expected = `${shown} NoNewPrivs: ${Number(noNewPrivileges)} errno 7\n`;

    box.script(`${report}; exec sleep 1000`).create();
    box.ok("start", box.id);
    expect(readFileSync(join(box.rootfs, "tmp/hook"), "utf8")).toBe(expected);
    expect(box.ok("exec", box.id, "sh", "-c", report)).toBe(expected);
    await eventually(() => box.output.endsWith("\n"));
    expect(box.output).toBe(expected);
  },
);

test("under the caller's own no_new_privs, a filter leaves the capabilities as they are without one", () => {
  using box = new ProbeSandbox([deny("getgid", 7)]);
  box.wrapper = ["setpriv", "--no-new-privs"];
  box.config.process.noNewPrivileges = false;
  box.config.process.capabilities = { bounding: ["CAP_KILL", "CAP_SYS_ADMIN"], permitted: ["CAP_KILL"] };
  expect(box.sh(`grep CapPrm /proc/$$/status; syscall-probe ${call("getgid")}`)).toBe(
    "CapPrm:\t0000000000000020\nerrno 7",
  );
});

test("exec applies the profile that the container was created with, to the last bit", () => {
  const value = 2n ** 64n - 3n;
  using box = new ProbeSandbox([deny("getuid", 7, when(0, "EQ", value))]).create();
  delete box.config.linux.seccomp;
  box.saveConfig();
  expect(box.ok("exec", box.id, "syscall-probe", call("getuid", value), call("getuid", value + 1n))).toBe(
    "errno 7\n0\n",
  );
});

test("a profile that forbids execve fails the start instead of running the program", () => {
  using box = new ProbeSandbox([deny("execve", 13)]).probing();
  expect(box.fails(...box.launchArgs("run"))).toMatch(/exec .*syscall-probe: permission denied/);
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_KILL_PROCESS" };
  expect(box.fails(...box.launchArgs("run"))).toContain("SIGSYS");
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_ERRNO" };
  expect(box.fails(...box.launchArgs("run"))).toContain("before it could run its program");
  expect(box.leftovers()).toEqual([]);
});

test("a profile that cannot be applied is refused by create, with the field at fault", () => {
  using box = new ProbeSandbox([rule("getuid", "ERRNO", { errnoRet: 5000 })]);
  expect(box.refused()).toContain("linux.seccomp.syscalls[0].errnoRet: expected an errno from 0 to 4094");
  box.config.linux.seccomp.syscalls = [deny("getuid", 1, when(0, "EQ", 1)), deny("getuid", 2, when(0, "EQ", 1))];
  expect(box.refused()).toContain("linux.seccomp.syscalls[1] (getuid): an earlier rule");
});

test("rules on which libseccomp never returns are refused by create and by validate", () => {
  const lists = [when(1, "GE", 5), when(1, "EQ", 1)].map((second) => [when(0, "LT", 1), second]);
  using box = new ProbeSandbox(lists.map((args) => rule("getuid", "KILL", { args })));
  const cause = "libseccomp does not finish combining the rules for this call";
  expect(box.refused()).toContain(`linux.seccomp.syscalls[1] (getuid): ${cause}`);
  expect(box.bunc("validate", "--bundle", box.bundle).stdout).toContain(cause);
});

testIf(inGuest, "the guest, whose kernel log is the tests' own")(
  "SCMP_ACT_LOG logs a call, and the LOG flag a denial",
  async () => {
    const flags = ["LOG", "TSYNC", "SPEC_ALLOW", "WAIT_KILLABLE_RECV"].map((name) => `SECCOMP_FILTER_FLAG_${name}`);
    using box = new ProbeSandbox([rule("sched_yield", "LOG"), deny(["munlockall", "getegid"], 7)], { flags });
    const isLogged = (name, code) => {
      const log = String(Bun.spawnSync(["dmesg"]).stdout);
      return new RegExp(`comm="syscall-probe" .* syscall=${numberOf(name)} .* code=${code}`).test(log);
    };
    // The kernel limits the rate of these lines, so a call may have to be repeated.
    const untilLogged = (outcomes, name, code) =>
      eventually(() => {
        box.expectOutcomes(outcomes);
        return isLogged(name, code);
      });
    await untilLogged({ [call("munlockall")]: "errno 7" }, "munlockall", "0x50000");
    box.config.linux.seccomp.flags = [];
    await untilLogged({ [call("getegid", 0)]: "errno 7", [call("sched_yield", 0)]: "0" }, "sched_yield", "0x7ffc0000");
    expect(isLogged("getegid", "0x50000")).toBe(false);
  },
);

testIf(existsSync(PODMAN_PROFILE_PATH), PODMAN_PROFILE_PATH)(
  "Podman's default profile confines a working container",
  () => {
    using box = new ProbeSandbox();
    box.config.process.noNewPrivileges = false;
    box.config.linux.seccomp = podmanProfile([]);
    // The kernel would now let it set the name, so only the filter can refuse.
    box.grant("CAP_SYS_ADMIN");
    const [AF_NETLINK, SOCK_RAW, NETLINK_ROUTE, NETLINK_AUDIT] = [16, 3, 0, 9];
    box.expectOutcomes({
      [call("getuid")]: "0",
      [call("sethostname")]: "errno 1",
      [call("personality", 8)]: "0",
      [call("personality", 0x40000)]: "errno 38",
      [call("socket", AF_NETLINK, SOCK_RAW, NETLINK_ROUTE)]: "3",
      [call("socket", AF_NETLINK, SOCK_RAW, NETLINK_AUDIT)]: "errno 22",
    });
    expect(box.sh("echo a > /tmp/a && tar cf - -C /tmp a | tar tf - && ip -o link | cut -d: -f2")).toStartWith(
      "a\n lo",
    );
  },
);
