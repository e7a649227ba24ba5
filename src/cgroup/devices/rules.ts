/** What device rules mean: for each kind of access to a device, the last rule that covers it decides. */
import { DEFAULT_DEVICES } from "../../config/devices.ts";
import type { DeviceRule } from "../../config/resources.ts";
import { BuncError } from "../../errors.ts";

export const DEVICES_FIELD = "linux.resources.devices";

/** The kernel's `BPF_DEVCG_ACC_*` bits. */
export const Access = { MKNOD: 1, READ: 2, WRITE: 4, ALL: 7 } as const;

export const ANY = -1;

export interface DevicePattern {
  type: "b" | "c";
  major: number;
  minor: number;
}

export interface DeviceAccess extends DevicePattern {
  access: number;
}

export interface Rule extends DeviceAccess {
  allow: boolean;
}

/** What `devices add` and `devices remove` have made of the access to one device. It stands over all other rules. */
export interface DeviceOverride extends DevicePattern {
  /** The access without it, for cgroup v1 to go back to. */
  underlying: number;
  denied: number;
  granted: number;
}

export function withOverrides(rules: readonly Rule[], overrides: readonly DeviceOverride[] = []): Rule[] {
  const added = overrides.flatMap(({ type, major, minor, denied, granted }) => [
    { type, major, minor, allow: false, access: denied },
    { type, major, minor, allow: true, access: granted },
  ]);
  return [...rules, ...added.filter(({ access }) => access !== 0)];
}

export function parseAccess(letters: string): number {
  const bit = (letter: string, value: number): number => (letters.includes(letter) ? value : 0);
  return bit("r", Access.READ) | bit("w", Access.WRITE) | bit("m", Access.MKNOD);
}

export function formatAccess(access: number): string {
  return (access & Access.READ ? "r" : "") + (access & Access.WRITE ? "w" : "") + (access & Access.MKNOD ? "m" : "");
}

export function covers(outer: DevicePattern, inner: DevicePattern): boolean {
  return (
    outer.type === inner.type &&
    (outer.major === ANY || outer.major === inner.major) &&
    (outer.minor === ANY || outer.minor === inner.minor)
  );
}

/** The default devices, `/dev/ptmx`, and the pseudo-terminals, of which the console is one. A node alone is harmless. */
function requiredRules(): Rule[] {
  const usable = (major: number, minor: number): Rule => ({ allow: true, type: "c", major, minor, access: Access.ALL });
  return [
    { allow: true, type: "c", major: ANY, minor: ANY, access: Access.MKNOD },
    { allow: true, type: "b", major: ANY, minor: ANY, access: Access.MKNOD },
    ...DEFAULT_DEVICES.map(({ major, minor }) => usable(major!, minor!)),
    usable(5, 2),
    usable(136, ANY),
  ];
}

/** `/dev/net/tun`. VPN clients and nested runtimes count on it, though it gets no node. */
const TUN: Rule = { allow: true, type: "c", major: 10, minor: 200, access: Access.ALL };

/** Only a rule that names its major or its minor takes it away: engines start every list with "deny all". */
function tunRule(rules: readonly Rule[]): Rule[] {
  const isDenied = rules.some((rule) => !rule.allow && (rule.major !== ANY || rule.minor !== ANY) && covers(rule, TUN));
  return isDenied ? [] : [TUN];
}

/** The config's rules and then those that every container gets. What none of them covers is denied. */
export function resolveRules(configured: readonly DeviceRule[]): Rule[] {
  let rules: Rule[] = [];
  configured.forEach(({ allow, type, major = ANY, minor = ANY, access }, index) => {
    if (allow && !access) {
      throw new BuncError("invalid-config", `${DEVICES_FIELD}[${index}].access: is required in a rule that allows`);
    }
    for (const each of type === "b" || type === "c" ? [type] : (["b", "c"] as const)) {
      // The kernel's own wildcard is 2^32 - 1, which this turns into ANY.
      const rule: Rule = {
        allow,
        type: each,
        major: major | 0,
        minor: minor | 0,
        access: parseAccess(access || "rwm"),
      };
      if (rule.major === ANY && rule.minor === ANY && rule.access === Access.ALL) {
        rules = rules.filter((earlier) => earlier.type !== each);
        if (!allow) continue;
      }
      rules.push(rule);
    }
  });
  return [...rules, ...requiredRules(), ...tunRule(rules)];
}

/** Whether each of `given` is one of `configured`, however it is spelled. */
export function repeatsRules(given: readonly DeviceRule[], configured: readonly DeviceRule[]): boolean {
  const spell = ({ allow, type, major = ANY, minor = ANY, access }: DeviceRule): string =>
    [allow, type || "a", major | 0, minor | 0, parseAccess(access || "rwm")].join();
  const known = new Set(configured.map(spell));
  return given.every((rule) => known.has(spell(rule)));
}

/** The access to a device. `ANY` in `device` stands for a number that no rule names. */
export function accessTo(device: DevicePattern, rules: readonly Rule[]): number {
  let access = 0;
  for (const rule of rules)
    if (covers(rule, device)) access = rule.allow ? access | rule.access : access & ~rule.access;
  return access;
}

export function allowsEverything(rules: readonly Rule[]): boolean {
  const allowsAll = (type: "b" | "c"): boolean => accessTo({ type, major: ANY, minor: ANY }, rules) === Access.ALL;
  return allowsAll("b") && allowsAll("c") && rules.every((rule) => rule.allow);
}
