/** `--record-seccomp` and its annotation. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { eventually, testIf, testOnHost } from "../../support/host.ts";
import { allowedBy, monitorsOf, workloadCalls } from "../../support/monitors.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { call, deny, hasI386, ProbeSandbox, rule, when } from "../../support/syscall-probe.ts";
import { UserSandbox } from "../../support/users.ts";

const ANNOTATION = "run.oci.bunc.record-seccomp";

const read = (path) => JSON.parse(fs.readFileSync(path, "utf8"));

/** Returns what the container printed, and the profile. */
function record(box, ...flags) {
  const stdout = box.ok(...box.launchArgs("run", "--record-seccomp", "profile.json", ...flags));
  return { stdout, profile: read(box.path("profile.json")) };
}

test("the profile has the calls of threads and children, none of bunc's, and denies all others", () => {
  using box = new ProbeSandbox();
  delete box.config.linux.seccomp;
  box.config.process.noNewPrivileges = false;
  const { profile } = record(box.probing(call("getuid"), `thread:${call("munlockall")}`));
  expect(box.leftovers()).toEqual([]);
  // How the probe forks, and whether it has to wait for its thread, varies.
  expect(
    workloadCalls(profile)
      .filter((name) => name !== "fork" && name !== "futex")
      .join(" "),
  ).toBe("clone execve exit exit_group getuid munlockall prlimit64 rt_sigaction wait4 write");
  expect(profile.syscalls.at(-1)).toMatchObject({
    comment: expect.stringContaining("runc or crun"),
    names: expect.arrayContaining(["capset"]),
  });

  box.config.linux.seccomp = profile;
  box.expectOutcomes({ [call("getuid")]: "0", [`thread:${call("munlockall")}`]: "0", [call("getgid")]: "errno 1" });
  expect(box.ok("validate", "--bundle", box.bundle)).not.toContain("seccomp");
});

test("runs add up, and a rule that was added by hand stays", () => {
  using box = new ProbeSandbox();
  const { profile: first } = record(box.probing(call("getuid")));
  box.write(
    "profile.json",
    JSON.stringify({ ...first, note: "kept", syscalls: [...first.syscalls, rule("getegid", "ALLOW")] }),
  );
  const { profile } = record(box.probing(call("getgid"), call("getegid")));
  expect(allowedBy(profile).sort()).toEqual([...allowedBy(first), "getegid", "getgid"].sort());
  expect(profile).toMatchObject({ note: "kept", syscalls: expect.arrayContaining([rule("getegid", "ALLOW")]) });
  expect(record(box).profile).toEqual(profile);
});

test("what the config's profile denies is denied meanwhile, and by the recorded one with the same errno", () => {
  const denied = [
    deny("getuid", 1),
    deny("getgid", 38),
    deny("geteuid", 1, when(0, "EQ", 7)),
    rule("getegid", "TRACE"),
    deny("setuid", 1),
  ];
  using box = new ProbeSandbox(denied);
  const calls = [call("getuid"), call("getgid"), call("geteuid", 6), call("geteuid", 7), call("getegid")];
  const { stdout, profile } = record(box.probing(...calls));
  expect(stdout).toBe("errno 1\nerrno 38\n0\nerrno 1\nerrno 38\n");
  expect(allowedBy(profile)).not.toContain("setuid");
  box.config.linux.seccomp = profile;
  expect(box.run().stdout).toBe("errno 1\nerrno 38\n0\nerrno 1\nerrno 1\n");
});

testIf(hasI386(), "the i386 convention")("a call of another architecture adds that to the profile", () => {
  using box = new ProbeSandbox([], { architectures: ["SCMP_ARCH_X86"] });
  box.config.linux.seccomp = record(box.probing("i386:24")).profile;
  box.expectOutcomes({ "i386:24": "0" });
});

test("an ordinary user can record, with exec, and the file is complete while the container runs", () => {
  using box = new UserSandbox().detach("--record-seccomp", "profile.json");
  const calls = () => workloadCalls(read(box.path("profile.json")));
  expect(calls()).not.toContain("sync");
  box.ok("exec", box.id, "sync");
  expect(calls()).toContain("sync");
});

test("the annotation records into the state root, hooks under the filter included, and takes no path", async () => {
  using box = new Sandbox();
  box.config.annotations = { [ANNOTATION]: "1" };
  box.config.hooks = { startContainer: [{ path: "/bin/sync" }] };
  box.script("echo ran").create().ok("start", box.id);
  await box.reaches("stopped");
  box.ok("delete", box.id);
  await eventually(() => box.leftovers().length === 0);
  expect(box.ok("list", "--quiet")).toBe("");

  box.config.linux.seccomp = read(`${box.stateRoot}/@profiles/${box.id}.json`);
  box.config.annotations = { [ANNOTATION]: box.path("sentinel") };
  expect(box.warned("bunc takes no path on the host from an annotation", "echo ran")).toBe("ran");
  expect(fs.existsSync(box.path("sentinel"))).toBe(false);
  expect(JSON.parse(box.ok("features")).potentiallyUnsafeConfigAnnotations).toEqual(
    expect.arrayContaining([ANNOTATION, "run.oci.bunc.explain-denials"]),
  );
});

testOnHost("signals, job control and exit statuses are as they are without", () => {
  using box = new Sandbox();
  const script = `for i in $(seq 100); do echo a | cat | cat; done | wc -l
    sleep 1000 & kill -STOP $!; sleep 0.2; cut -d' ' -f3 /proc/$!/stat | tr t T; kill -CONT $!; kill $!; wait $! 2>/dev/null; echo $?`;
  expect(record(box.script(script)).stdout).toBe("100\nT\n143\n");
  // A stack that overflows gives the first process of the pid namespace a fault.
  expect(box.script("ulimit -c 0; ulimit -s 256; f() { f; }; f").run("--record-seccomp", "profile.json").status).toBe(
    139,
  );
});

test("if the recorder dies the container runs on, as confined as before", async () => {
  using box = new ProbeSandbox([deny("sched_yield", 13)]);
  box
    .script(`until [ -e /tmp/go ]; do sleep 0.05; done; syscall-probe ${call("sched_yield")}`)
    .detach("--record-seccomp", "profile.json");
  expect(box.fails("checkpoint", box.id)).toContain("its calls are being recorded");
  process.kill(monitorsOf(box, "recorder")[0], "SIGKILL");
  box.write(`${box.rootfs}/tmp/go`, "");
  expect(await eventually(() => box.output)).toBe("errno 13\n");
});

test("it works beside --explain-denials", () => {
  using box = new ProbeSandbox([deny("getuid", 13)]).probing(call("getuid"), call("getgid"));
  const { stdout, stderr } = box.run("--record-seccomp", "profile.json", "--explain-denials");
  expect([stdout, stderr]).toEqual(["errno 13\n0\n", expect.stringContaining("seccomp denied getuid")]);
  expect(allowedBy(read(box.path("profile.json"))).filter((name) => /^get.id$|sendmsg|seccomp/.test(name))).toEqual([
    "getgid",
    "getpid",
  ]);
});

test("a file that cannot be extended is refused, and nothing changes", () => {
  using box = new Sandbox();
  const refusal = (path) => box.fails(...box.launchArgs("run", "--record-seccomp", path));
  expect(refusal("absent/profile.json")).toMatch(/--record-seccomp: .*absent: no such file/);
  expect(refusal(box.bundle)).toContain("is not a regular file");
  expect(refusal("")).toContain("is not a regular file");
  for (const [text, cause] of [
    ["{", "line 1"],
    ["{}", "defaultAction"],
    ['{"defaultAction":"SCMP_ACT_ALLOW"}', "is no allow-list"],
  ]) {
    expect(refusal(box.write("profile.json", text))).toContain(cause);
    expect(readOrEmpty(box.path("profile.json"))).toBe(text);
  }
  expect(box.leftovers()).toEqual([]);
});
