/**
 * The spec's features document, made from the tables that validation uses. As the spec asks, it says what bunc can do,
 * and only in `supportedFlags` what the host can.
 */
import { MONITOR_ANNOTATIONS } from "../config/annotations.ts";
import { HOOK_KINDS } from "../config/schema.ts";
import { SPEC_VERSION } from "../config/version.ts";
import { CAPABILITIES } from "../linux/capabilities.ts";
import { MOUNT_OPTIONS } from "../linux/mount-options.ts";
import { NAMESPACE_TYPES } from "../linux/namespaces.ts";
import { MEMORY_POLICY_FLAGS, MEMORY_POLICY_MODES } from "../linux/process-attributes.ts";
import { SECCOMP_ACTIONS, SECCOMP_ARCHITECTURES, SECCOMP_FLAGS, SECCOMP_OPERATORS } from "../linux/seccomp.ts";
import { kernelTakesFlag } from "../seccomp/filter.ts";

const namesOf = (table: object): string[] => Object.keys(table).sort();

function supportedSeccompFlags(): string[] {
  return Object.entries(SECCOMP_FLAGS)
    .flatMap(([name, flag]) => (kernelTakesFlag(flag) ? name : []))
    .sort();
}

export function features(release: string): object {
  return {
    ociVersionMin: "1.0.0",
    ociVersionMax: SPEC_VERSION,
    hooks: HOOK_KINDS,
    mountOptions: [...MOUNT_OPTIONS.keys()].sort(),
    linux: {
      namespaces: NAMESPACE_TYPES,
      capabilities: CAPABILITIES,
      cgroup: { v1: true, v2: true, systemd: true, systemdUser: true, rdma: true },
      seccomp: {
        enabled: true,
        actions: namesOf(SECCOMP_ACTIONS),
        operators: namesOf(SECCOMP_OPERATORS),
        archs: SECCOMP_ARCHITECTURES,
        knownFlags: namesOf(SECCOMP_FLAGS),
        supportedFlags: supportedSeccompFlags(),
      },
      apparmor: { enabled: true },
      selinux: { enabled: true },
      intelRdt: { enabled: true, schemata: true, monitoring: true },
      memoryPolicy: { modes: namesOf(MEMORY_POLICY_MODES), flags: namesOf(MEMORY_POLICY_FLAGS) },
      mountExtensions: { idmap: { enabled: true } },
      netDevices: { enabled: true },
    },
    annotations: { "bunc.version": release },
    potentiallyUnsafeConfigAnnotations: [
      "org.systemd.property.",
      "org.criu.config",
      "run.oci.",
      ...Object.values(MONITOR_ANNOTATIONS),
    ],
  };
}
