/** From a profile to a BPF program, by way of libseccomp. */
import type { SeccompProfile } from "../config/seccomp.ts";
import { applying, BuncError, type Log, quote } from "../errors.ts";
import { Libseccomp, type RuleSet } from "../linux/libseccomp.ts";
import { mayProceed } from "../linux/seccomp.ts";
import { concatBytes } from "../linux/text.ts";
import { type Abi, abisOf } from "./abi.ts";
import { evaluate, INSTRUCTION_BYTES } from "./bpf.ts";
import { enosysCheck, newerCalls, RETURN_ENOSYS } from "./enosys.ts";
import { defaultResult, type Rule, rulesByCall } from "./rules.ts";
import { findMisjudged } from "./verify.ts";

const MAX_INSTRUCTIONS = 4096;

/** A short list is searched as fast as a tree, and libseccomp up to 2.5.4 builds a wrong tree of no calls. */
const MAX_CALLS_IN_A_LIST = 32;

interface Call {
  name: string;
  /** Negative if the native ABI lacks the call. */
  number: number;
  rules: readonly Rule[];
}

export function openLibseccomp(): Libseccomp {
  try {
    return new Libseccomp();
  } catch (error) {
    const need = "needs libseccomp 2.5 or later (the package libseccomp2, or libseccomp)";
    throw new BuncError("unsupported", `linux.seccomp: ${need}: ${error instanceof Error ? error.message : error}`);
  }
}

function knownCalls(library: Libseccomp, profile: SeccompProfile, log: Log, refuseUnknown: boolean): Call[] {
  return [...rulesByCall(profile)].flatMap(([name, rules]) => {
    const number = library.numberOf(name);
    if (number !== undefined) return [{ name, number, rules }];
    if (refuseUnknown) {
      const cause = `libseccomp does not know ${quote(name)}, and run.oci.seccomp_fail_unknown_syscall is set`;
      throw new BuncError("seccomp-failed", `${rules[0]!.field}: ${cause}`);
    }
    log.debug(`${rules[0]!.field}: skipped ${quote(name)}, a system call that libseccomp does not know`);
    return [];
  });
}

function addRules(ruleSet: RuleSet, { name, number, rules }: Call): void {
  for (const { field, result, comparisons } of rules) {
    if (applying(`${field} (${name})`, () => ruleSet.add(result, number, comparisons), "seccomp-failed")) continue;
    throw new BuncError("invalid-config", `${field} (${name}): an earlier rule gives these arguments another action`);
  }
}

function enosysChecks(library: Libseccomp, abis: readonly Abi[], profile: SeccompProfile): Uint8Array[] {
  if (mayProceed(profile.defaultAction) || defaultResult(profile) === RETURN_ENOSYS) return [];
  const names = new Set<string | undefined>(profile.syscalls.flatMap((rule) => rule.names));
  return abis.map((abi) => {
    // From number to name: asked the other way, libseccomp hides the numbers of the socket and IPC calls of i386.
    const isNamed = (number: number): boolean => names.has(library.nameOf(abi.token, number));
    return enosysCheck(abi, newerCalls(abi, isNamed));
  });
}

function requireLoadable(program: Uint8Array): void {
  const count = program.length / INSTRUCTION_BYTES;
  if (count <= MAX_INSTRUCTIONS) return;
  const problem = `compiles to ${count} instructions, and the kernel takes at most ${MAX_INSTRUCTIONS}`;
  throw new BuncError("invalid-config", `linux.seccomp: ${problem}`);
}

function requireFaithful(program: Uint8Array, native: Abi, call: Call, otherwise: number): void {
  const args = findMisjudged(call.rules, otherwise, (tried) => evaluate(program, native.audit, call.number, tried));
  if (!args) return;
  const problem = `libseccomp combines the rules for this call wrongly, as for the arguments (${args.join(", ")})`;
  const advice = "use fewer rules, or only SCMP_CMP_EQ";
  throw new BuncError("seccomp-failed", `${call.rules.at(-1)!.field} (${call.name}): ${problem}; ${advice}`);
}

/** An array of `struct sock_filter`. A change to what this returns must raise `COMPILER_VERSION`. */
export function compileProgram(
  library: Libseccomp,
  profile: SeccompProfile,
  log: Log,
  refuseUnknown: boolean = false,
): Uint8Array {
  const abis = abisOf(profile.architectures);
  const calls = knownCalls(library, profile, log, refuseUnknown);
  const nativeCalls = calls.filter((call) => call.number >= 0);

  using ruleSet = library.ruleSet(defaultResult(profile));
  for (const abi of abis) ruleSet.addArchitecture(abi.token);
  for (const call of calls) addRules(ruleSet, call);
  if (nativeCalls.length > MAX_CALLS_IN_A_LIST) ruleSet.useBinaryTree();
  const program = concatBytes([...enosysChecks(library, abis, profile), ruleSet.export()]);

  requireLoadable(program);
  for (const call of nativeCalls) requireFaithful(program, abis[0]!, call, defaultResult(profile));
  return program;
}
