import { expect, test } from "bun:test";
import { uptime } from "node:os";
import { Sandbox } from "../../support/sandbox.ts";
import { linesOf, UserSandbox, withUserNamespace } from "../../support/users.ts";

const YEAR = 365 * 86_400;
const SCRIPT = "cat /proc/self/timens_offsets /proc/uptime";

function expectShifted(output) {
  const [monotonic, boottime, seconds] = linesOf(output);
  expect([monotonic, boottime]).toEqual(["monotonic -1 500", `boottime ${YEAR} 0`]);
  expect(Math.abs(parseFloat(seconds) - YEAR - uptime())).toBeLessThan(60);
}

function shifted(box) {
  box.config.linux.namespaces.push({ type: "time" });
  box.config.linux.timeOffsets = { monotonic: { secs: -1, nanosecs: 500 }, boottime: { secs: YEAR } };
  return box;
}

test("clocks are shifted for exec, and for a container that joins the namespace", () => {
  using box = shifted(new Sandbox()).detach();
  expectShifted(box.ok("exec", box.id, "sh", "-c", SCRIPT));
  using second = new Sandbox();
  second.config.linux.namespaces.push({ type: "time", path: `/proc/${box.state().pid}/ns/time` });
  expectShifted(second.sh(SCRIPT));
});

test("clocks are shifted in a user namespace, and for an ordinary user", () => {
  using mapped = shifted(withUserNamespace(new Sandbox()));
  expectShifted(mapped.sh(SCRIPT));
  using rootless = shifted(new UserSandbox());
  expectShifted(rootless.sh(SCRIPT));
});

test("an offset that would put a clock before zero is refused", () => {
  using box = shifted(new Sandbox());
  box.config.linux.timeOffsets.boottime.secs = -100 * YEAR;
  expect(box.refused()).toMatch(/linux\.timeOffsets: .*out of range/);
});
