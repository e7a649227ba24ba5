import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { checkDocument } from "../../src/config/read.ts";
import { seccompSchema } from "../../src/config/seccomp.ts";
import { EMPTY_PROFILE, extendProfile } from "../../src/diagnose/recording/profile.ts";
import { errnoOf, SECCOMP_ACTIONS } from "../../src/linux/seccomp.ts";
import { ABIS } from "../../src/seccomp/abi.ts";
import { evaluate } from "../../src/seccomp/bpf.ts";
import { compileProgram, openLibseccomp } from "../../src/seccomp/compile.ts";
import { notifyingProgram } from "../../src/seccomp/notifying.ts";
import { verdictOn } from "../../src/seccomp/verdict.ts";
import { samples } from "../support/generated.ts";

const { SCMP_ACT_ALLOW, SCMP_ACT_NOTIFY } = SECCOMP_ACTIONS;
const NAMES = ["read", "sendmsg", "getuid", "socket", "seccomp"];
const [{ audit, name: architecture }] = ABIS;

const library = openLibseccomp();
const compile = (profile) => compileProgram(library, checkDocument(seccompSchema(), profile, ""), { debug() {} });

const action = fc.constantFrom("SCMP_ACT_ALLOW", "SCMP_ACT_ERRNO", "SCMP_ACT_KILL_PROCESS", "SCMP_ACT_TRAP");
const condition = fc.record({ index: fc.nat(2), value: fc.nat(2), op: fc.constantFrom("SCMP_CMP_EQ", "SCMP_CMP_NE") });
const rule = fc.record({
  name: fc.constantFrom(...NAMES),
  action,
  errnoRet: fc.constantFrom(1, 38),
  args: fc.array(condition, { maxLength: 1 }),
});
const profile = fc
  .record({ defaultAction: action, rules: fc.uniqueArray(rule, { selector: ({ name }) => name }) })
  .map(({ defaultAction, rules }) => ({
    defaultAction,
    syscalls: rules.map(({ name, ...rest }) => ({ names: [name], ...rest })),
  }));
const call = fc
  .tuple(fc.constantFrom(...NAMES), fc.array(fc.constantFrom(0n, 1n, 2n, 8n), { minLength: 6, maxLength: 6 }))
  .map(([name, args]) => ({ name, audit, number: library.numberOf(name), args }));
const calls = fc.array(call, { minLength: 10, maxLength: 30 });

test("a notifying filter notifies of just what the profile fails, and lets no listener be added", async () => {
  for (const [given, made] of await samples(fc.tuple(profile, calls), 100)) {
    const program = compile(given);
    const notifying = notifyingProgram(program, 0x1234_5678_9abc_def0n);
    for (const { name, number, args } of made) {
      const [before, after] = [program, notifying].map((each) => evaluate(each, audit, number, args));
      if (name === "seccomp" && args[0] === 1n && args[1] === 8n) expect(after | 0).toBeLessThan(SCMP_ACT_NOTIFY);
      else expect(after).toBe(errnoOf(before) === undefined ? before : SCMP_ACT_NOTIFY);
    }
  }
});

function recorded(program, made) {
  return made.flatMap((each) => {
    const { result, conditions } = verdictOn(program, each);
    return result === SCMP_ACT_ALLOW || errnoOf(result)
      ? { ...each, architecture, conditions, errno: errnoOf(result) }
      : [];
  });
}

test("a recorded profile answers the recorded calls as the config's did, and allows nothing that that denies", async () => {
  for (const [given, made, others] of await samples(fc.tuple(profile, calls, calls), 100)) {
    const program = compile(given);
    const seen = recorded(program, made);
    const result = extendProfile(EMPTY_PROFILE, seen, ["close_range"]);
    const replay = compile(result);
    for (const each of seen) expect(verdictOn(replay, each).result).toBe(verdictOn(program, each).result);
    const allowed = others.filter((each) => verdictOn(replay, each).result === SCMP_ACT_ALLOW);
    expect(allowed.filter((each) => verdictOn(program, each).result !== SCMP_ACT_ALLOW)).toEqual([]);
    // The recorder adds them one by one, in whatever order they come.
    const oneByOne = seen.reduceRight(
      (sum, each) => extendProfile(sum, [each], ["close_range"]),
      extendProfile(EMPTY_PROFILE, [], ["close_range"]),
    );
    expect(oneByOne).toEqual(result);
  }
});
