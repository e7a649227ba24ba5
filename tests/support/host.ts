import { test } from "bun:test";
import { existsSync } from "node:fs";

export const inGuest = process.env.BUNC_TEST_HOST === "guest";
export const cgroupV2 = existsSync("/sys/fs/cgroup/cgroup.controllers");
export const hasSystemd = existsSync("/run/systemd/system");

/** `test` if the host has what the test needs; otherwise a skipped test whose name says what is missing. */
export function testIf(available, needs) {
  return (name, body, timeoutMs?) =>
    test.skipIf(!available)(available ? name : `${name} [skipped: needs ${needs}]`, body, timeoutMs);
}

/** Waits until `probe` returns something truthy, and returns that. */
export async function eventually(probe, what = String(probe)) {
  const deadline = Date.now() + (inGuest ? 60_000 : 10_000);
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}`);
    await Bun.sleep(inGuest ? 50 : 5);
  }
}

/** For a test that the guest, which is slow, would add nothing to. */
export const testOnHost = testIf(!inGuest || Boolean(process.env.BUNC_TEST_SLOW), "a fast host");
