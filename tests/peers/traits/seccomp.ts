/** Profiles with rules for the calls that the probe tries, and that no runtime makes. */
import { SECCOMP_OPERATORS } from "../../../src/linux/seccomp.ts";

function condition(r, index) {
  const op = r.pick(...Object.keys(SECCOMP_OPERATORS));
  return { index, op, value: r.pick(0, 5, 7, 2 ** 32), ...(op === "SCMP_CMP_MASKED_EQ" && { valueTwo: r.pick(0, 5) }) };
}

function profile(s) {
  return (s.linux.seccomp ??= { defaultAction: "SCMP_ACT_ALLOW", syscalls: [] });
}

export const SECCOMP_TRAITS = {
  "a denied call": [
    0.12,
    (s, r) => {
      profile(s).syscalls.push({
        names: ["swapoff", ...r.some(["no_such_call"])],
        action: r.pick("SCMP_ACT_ERRNO", "SCMP_ACT_TRACE"),
        ...r.fields({ errnoRet: r.pick(0, 13, 38) }),
      });
    },
  ],
  "seccomp conditions": [
    0.08,
    (s, r) => {
      const args = r.pick([0], [1], [0, 1], [0, 0]).map((index) => condition(r, index));
      profile(s).syscalls.push({ names: ["getitimer"], action: "SCMP_ACT_ERRNO", errnoRet: 77, args });
    },
  ],
  "seccomp settings": [
    0.05,
    (s, r) => {
      const flags = r.some(["SECCOMP_FILTER_FLAG_TSYNC", "SECCOMP_FILTER_FLAG_SPEC_ALLOW"]);
      Object.assign(
        profile(s),
        r.fields({ flags, architectures: r.some(["SCMP_ARCH_X86_64", "SCMP_ARCH_X86", "SCMP_ARCH_AARCH64"]) }),
      );
    },
  ],
  "Podman's profile": [
    0.02,
    (s) => void (s.linux.seccomp = s.host.podmanProfile(s.process.capabilities?.bounding ?? [])),
  ],
  "a sloppy profile": [
    0.03,
    (s, r) => {
      const add = (rule) => profile(s).syscalls.push({ action: "SCMP_ACT_ERRNO", ...rule });
      const changes = [
        () => add({ names: [] }),
        () => add({}),
        () => add({ names: ["swapon"], action: "SCMP_ACT_KILL", errnoRet: 1 }),
        () => add({ names: ["swapon"], action: "SCMP_ACT_FUTURE" }),
        () => add({ names: ["swapon"], action: "SCMP_ACT_NOTIFY" }),
        () => add({ names: ["swapon"], args: [{ op: "SCMP_CMP_EQ" }] }),
        () => Object.assign(profile(s), { defaultErrnoRet: 1 }),
        () => Object.assign(profile(s), { listenerMetadata: "for nobody" }),
        () => Object.assign(profile(s), { listenerPath: `${s.directory}/nobody.sock` }),
        () => (s.linux.seccomp = {}),
      ];
      r.pick(...changes)();
    },
  ],
};
