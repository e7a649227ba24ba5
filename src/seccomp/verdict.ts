/** What a compiled filter makes of a call that a process has made. */
import type { Libseccomp } from "../linux/libseccomp.ts";
import { SECCOMP_ACTIONS, type SeccompArchitecture, type SystemCall } from "../linux/seccomp.ts";
import { ABIS } from "./abi.ts";
import { evaluate } from "./bpf.ts";

export interface Condition {
  index: number;
  value: bigint;
  op: "SCMP_CMP_EQ";
}

export interface Verdict {
  /** `SECCOMP_RET_*` with its data. */
  result: number;
  /** The arguments that the filter has looked at. Every call that meets these has the same result. */
  conditions: Condition[];
}

/** With no program, every call is allowed. */
export function verdictOn(program: Uint8Array | undefined, { audit, number, args }: SystemCall): Verdict {
  if (!program) return { result: SECCOMP_ACTIONS.SCMP_ACT_ALLOW, conditions: [] };
  const tested = new Set<number>();
  const result = evaluate(program, audit, number, args, tested) ?? SECCOMP_ACTIONS.SCMP_ACT_KILL;
  return {
    result,
    conditions: [...tested].sort().map((index) => ({ index, value: args[index] ?? 0n, op: "SCMP_CMP_EQ" })),
  };
}

/** A call has no name if it is newer than libseccomp, or if there is no such call. */
export function identifyCall(
  library: Libseccomp,
  { audit, number }: SystemCall,
): { name: string; architecture: SeccompArchitecture } | undefined {
  const abi = ABIS.find((each) => each.audit === audit && number >= each.numbers[0] && number <= each.numbers[1]);
  // To libseccomp a negative number stands for a call that only other architectures have.
  const name = abi && number < 2 ** 31 && library.nameOf(abi.token, number);
  return name ? { name, architecture: abi.name } : undefined;
}
