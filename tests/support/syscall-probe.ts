import { expect } from "bun:test";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { Sandbox } from "./sandbox.ts";

const PROBE = join(import.meta.dir, "../../zig-out/bin/syscall-probe");

/** Calls that ignore their arguments and give root 0, then others. Each with its number on x86-64 and on AArch64. */
const NUMBERS = {
  getuid: [102, 174],
  geteuid: [107, 175],
  getgid: [104, 176],
  getegid: [108, 177],
  sched_yield: [24, 124],
  munlockall: [152, 231],
  close_range: [436, 436],
  getrandom: [318, 278],
  personality: [135, 92],
  socket: [41, 198],
  sethostname: [170, 161],
  seccomp: [317, 277],
  bpf: [321, 280],
  clock_settime: [227, 112],
};

export const numberOf = (name) => NUMBERS[name][process.arch === "arm64" ? 1 : 0];

/** An argument for the probe. */
export const call = (name, ...args) => [numberOf(name), ...args].join(",");

export const hasI386 = () => process.arch === "x64" && String(Bun.spawnSync([PROBE, "i386:24"]).stdout) === "0\n";

export const rule = (name, action, more = {}) => ({ names: [name].flat(), action: `SCMP_ACT_${action}`, ...more });
export const deny = (name, errnoRet, ...args) => rule(name, "ERRNO", { errnoRet, args });
export const when = (index, op, value, valueTwo?) => ({ index, op: `SCMP_CMP_${op}`, value, valueTwo });

/** A sandbox with `syscall-probe` (tests/probe/syscall.zig) in it, under a profile that by default allows. */
export class ProbeSandbox extends Sandbox {
  constructor(syscalls = [], fields = {}) {
    super();
    copyFileSync(PROBE, join(this.rootfs, "bin/syscall-probe"));
    this.config.linux.seccomp = { defaultAction: "SCMP_ACT_ALLOW", syscalls, ...fields };
    this.config.process.rlimits = [{ type: "RLIMIT_CORE", soft: 0, hard: 0 }];
  }

  probing(...calls) {
    this.config.process.args = ["syscall-probe", ...calls];
    return this;
  }

  /** Runs one container that makes the calls that are the keys, and expects the outcomes that are the values. */
  expectOutcomes(expected) {
    const calls = Object.keys(expected);
    const lines = this.ok(...this.probing(...calls).launchArgs("run")).split("\n");
    expect(Object.fromEntries(calls.map((name, index) => [name, lines[index]]))).toEqual(expected);
  }
}
