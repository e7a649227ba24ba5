import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { eventually, inGuest, testIf } from "../../support/host.ts";
import { BUNC, readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { linesOf, UserSandbox, withUserNamespace } from "../../support/users.ts";

const hasAppArmor = readOrEmpty("/sys/module/apparmor/parameters/enabled").startsWith("Y");
const testWithProfiles = testIf(inGuest && hasAppArmor, "AppArmor, in the guest");

function load(input) {
  const parser = (action) => void execFileSync("apparmor_parser", ["--skip-cache", "--quiet", action], { input });
  parser("--add");
  return { [Symbol.dispose]: () => parser("--remove") };
}

/** Loads a profile that allows everything but writing /dev/denied. As with engines', only the unconfined can signal it. */
function profile(name) {
  const rules = `file, capability, ptrace, signal (receive) peer=unconfined, signal peer=${name}, deny /dev/denied w,`;
  return { name, ...load(`profile ${name} flags=(attach_disconnected) { ${rules} }`) };
}

const SCRIPT = "cat /proc/self/attr/current; touch /dev/allowed /dev/denied 2>&1; true";
const confinedBy = (name) => [`${name} (enforce)`, "touch: /dev/denied: Permission denied"];

testWithProfiles("the profile blocks a write, for root, in a user namespace and rootless, and in exec", () => {
  using strict = profile("bunc-test");
  for (const make of [() => new Sandbox(), () => withUserNamespace(new Sandbox()), () => new UserSandbox()]) {
    using box = make();
    box.config.process.apparmorProfile = strict.name;
    box.script(`${SCRIPT}; touch /dev/done; exec sleep 1000`).detach();
    const afterFirst = `until [ -e /dev/done ]; do sleep 0.1; done; ${SCRIPT}`;
    expect(linesOf(box.ok("exec", box.id, "sh", "-c", afterFirst))).toEqual(confinedBy(strict.name));
    expect(linesOf(box.output)).toEqual(confinedBy(strict.name));
  }
});

testWithProfiles("exec --apparmor gives a process another profile, and one that is not loaded is named", () => {
  using strict = profile("bunc-test");
  using box = new Sandbox();
  box.config.process.apparmorProfile = "absent";
  expect(box.refused()).toBe("bunc: process.apparmorProfile (absent): the profile is not loaded");
  box.config.process.apparmorProfile = "";
  box.create();
  expect(linesOf(box.ok("exec", "--apparmor", strict.name, box.id, "sh", "-c", SCRIPT))).toEqual(
    confinedBy(strict.name),
  );
  expect(box.fails("exec", "--apparmor", "absent", box.id, "true")).toContain("(absent): the profile is not loaded");
});

testWithProfiles("under the package's own profile bunc can signal a confined container", async () => {
  const example = readOrEmpty(`${import.meta.dir}/../../../docs/examples/apparmor/bunc`);
  using _own = load(example.replace("/usr/{,local/}bin/bunc", BUNC));
  using strict = profile("bunc-test");
  using plain = new Sandbox();
  expect(plain.sh("cat /proc/self/attr/current")).toBe("bunc (unconfined)");

  for (const make of [() => new Sandbox(), () => new UserSandbox()]) {
    using box = make();
    box.config.process.apparmorProfile = strict.name;
    box.script("exec sleep 1000").detach();
    box.ok("kill", box.id, "KILL");
    await box.reaches("stopped");
  }

  using box = new Sandbox();
  box.config.process.apparmorProfile = strict.name;
  box.script("exec sleep 1000").detach();
  const foreground = box.spawn(["exec", box.id, "sh", "-c", "trap 'exit 9' TERM; touch /dev/up; sleep 1000 & wait"]);
  await eventually(() => box.bunc("exec", box.id, "sh", "-c", "test -e /dev/up").status === 0);
  foreground.kill("SIGTERM");
  expect(await foreground.exited).toBe(9);
});

test("the profile unconfined works whether or not the host has AppArmor", () => {
  using box = new Sandbox();
  box.config.process.apparmorProfile = "unconfined";
  expect(box.create().ok("exec", box.id, "sh", "-c", "touch /dev/denied && echo written")).toBe("written\n");
});

testIf(!hasAppArmor, "a host without AppArmor")("any other profile is refused on a host without AppArmor", () => {
  using box = new Sandbox();
  box.config.process.apparmorProfile = "strict";
  expect(box.refused()).toContain("process.apparmorProfile: AppArmor is not enabled on this host");
});
