/** The system call conventions that a kernel on this machine can offer. */
import type { SeccompArchitecture } from "../linux/seccomp.ts";
import { IS_ARM64 } from "../linux/syscall.ts";

/** System call numbers, both ends included. */
export type Range = readonly [first: number, last: number];

export interface Abi {
  name: SeccompArchitecture;
  /** What libseccomp calls it. */
  token: number;
  /** `AUDIT_ARCH_*`, which is what a filter sees. */
  audit: number;
  numbers: Range;
  /** The number of seccomp(2). */
  seccomp: number;
  /** Old calls that are numbered above the newest, and so say nothing of a profile's age. */
  outOfOrder?: Range;
}

/** x32 has the audit value of x86-64, and this bit in every call number. */
const X32 = 0x4000_0000;
const LAST = 0xffff_ffff;

// The native one comes first.
export const X86_ABIS: readonly Abi[] = [
  { name: "SCMP_ARCH_X86_64", token: 0xc000_003e, audit: 0xc000_003e, numbers: [0, X32 - 1], seccomp: 317 },
  { name: "SCMP_ARCH_X86", token: 0x4000_0003, audit: 0x4000_0003, numbers: [0, LAST], seccomp: 354 },
  {
    name: "SCMP_ARCH_X32",
    token: 0x4000_003e,
    audit: 0xc000_003e,
    numbers: [X32, LAST],
    seccomp: X32 + 317,
    outOfOrder: [X32 + 512, X32 + 547],
  },
];

export const ARM_ABIS: readonly Abi[] = [
  { name: "SCMP_ARCH_AARCH64", token: 0xc000_00b7, audit: 0xc000_00b7, numbers: [0, LAST], seccomp: 277 },
  {
    name: "SCMP_ARCH_ARM",
    token: 0x4000_0028,
    audit: 0x4000_0028,
    numbers: [0, LAST],
    seccomp: 383,
    outOfOrder: [0xf_0001, 0xf_0006],
  },
];

export const ABIS: readonly Abi[] = IS_ARM64 ? ARM_ABIS : X86_ABIS;

/**
 * The native ABI and those of `architectures` that can occur here. No call arrives from any other, so leaving it out
 * changes nothing, while libseccomp would refuse one that it does not know or that has the other byte order.
 */
export function abisOf(architectures: readonly SeccompArchitecture[]): Abi[] {
  return ABIS.filter((abi, index) => index === 0 || architectures.includes(abi.name));
}
