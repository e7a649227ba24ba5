/** `SECCOMP_RET_*`, which libseccomp's actions equal. */
export const SECCOMP_ACTIONS = {
  SCMP_ACT_KILL: 0,
  SCMP_ACT_KILL_THREAD: 0,
  SCMP_ACT_KILL_PROCESS: 0x8000_0000,
  SCMP_ACT_TRAP: 0x0003_0000,
  SCMP_ACT_ERRNO: 0x0005_0000,
  SCMP_ACT_NOTIFY: 0x7fc0_0000,
  SCMP_ACT_TRACE: 0x7ff0_0000,
  SCMP_ACT_LOG: 0x7ffc_0000,
  SCMP_ACT_ALLOW: 0x7fff_0000,
} as const;

/** libseccomp's `enum scmp_compare`. */
export const SECCOMP_OPERATORS = {
  SCMP_CMP_NE: 1,
  SCMP_CMP_LT: 2,
  SCMP_CMP_LE: 3,
  SCMP_CMP_EQ: 4,
  SCMP_CMP_GE: 5,
  SCMP_CMP_GT: 6,
  SCMP_CMP_MASKED_EQ: 7,
} as const;

export const SECCOMP_FLAGS = {
  SECCOMP_FILTER_FLAG_TSYNC: 1,
  SECCOMP_FILTER_FLAG_LOG: 2,
  SECCOMP_FILTER_FLAG_SPEC_ALLOW: 4,
  SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV: 32,
} as const;

/** Asks for a descriptor on which to answer `SCMP_ACT_NOTIFY`. A config cannot name it. */
export const SECCOMP_NEW_LISTENER = 8;

// prettier-ignore
export const SECCOMP_ARCHITECTURES = [
  "SCMP_ARCH_X86", "SCMP_ARCH_X86_64", "SCMP_ARCH_X32", "SCMP_ARCH_ARM", "SCMP_ARCH_AARCH64", "SCMP_ARCH_LOONGARCH64",
  "SCMP_ARCH_M68K", "SCMP_ARCH_MIPS", "SCMP_ARCH_MIPS64", "SCMP_ARCH_MIPS64N32", "SCMP_ARCH_MIPSEL",
  "SCMP_ARCH_MIPSEL64", "SCMP_ARCH_MIPSEL64N32", "SCMP_ARCH_PPC", "SCMP_ARCH_PPC64", "SCMP_ARCH_PPC64LE",
  "SCMP_ARCH_S390", "SCMP_ARCH_S390X", "SCMP_ARCH_PARISC", "SCMP_ARCH_PARISC64", "SCMP_ARCH_RISCV64", "SCMP_ARCH_SH",
  "SCMP_ARCH_SHEB",
] as const;

export type SeccompAction = keyof typeof SECCOMP_ACTIONS;
export type SeccompArchitecture = (typeof SECCOMP_ARCHITECTURES)[number];

/** Whether the action carries a number: the errno to return, or a message for the tracer. */
export function takesErrno(action: SeccompAction): boolean {
  return action === "SCMP_ACT_ERRNO" || action === "SCMP_ACT_TRACE";
}

/** Whether a call may go ahead under the action, if need be with the consent of a tracer or an agent. */
export function mayProceed(action: SeccompAction): boolean {
  return ["SCMP_ACT_ALLOW", "SCMP_ACT_LOG", "SCMP_ACT_TRACE", "SCMP_ACT_NOTIFY"].includes(action);
}

/** A call as a filter sees it. */
export interface SystemCall {
  /** `AUDIT_ARCH_*` */
  audit: number;
  number: number;
  args: readonly bigint[];
}

/** The errno with which a filter's result fails a call, if it is of that kind. */
export function errnoOf(result: number): number | undefined {
  return result >>> 16 === SECCOMP_ACTIONS.SCMP_ACT_ERRNO >>> 16 ? result & 0xffff : undefined;
}
