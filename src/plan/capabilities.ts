import { type Capabilities, CAPABILITY_SETS } from "../config/process.ts";
import type { Log } from "../errors.ts";
import { capabilityBit } from "../linux/capabilities.ts";
import type { CapabilitySets } from "./types.ts";

/** An absent set is empty. A capability that cannot be granted, or is not in the bounding set, is left out with a warning. */
export function planCapabilities(wanted: Capabilities | undefined, grantable: bigint, log: Log): CapabilitySets {
  const maskOf = (names: readonly string[] = []): bigint =>
    names.reduce((mask, name) => mask | capabilityBit(name), 0n);
  // For root, `execve` grants the inheritable set whatever the bounding set has, so the ceiling is applied here.
  const bounding = maskOf(wanted?.bounding) & grantable;
  const [permitted, inheritable] = [maskOf(wanted?.permitted) & bounding, maskOf(wanted?.inheritable) & bounding];

  const named = [...new Set(CAPABILITY_SETS.flatMap((set) => wanted?.[set] ?? []))];
  const warnOf = (mask: bigint, reason: string): void => {
    const names = named.filter((name) => capabilityBit(name) & mask);
    if (names.length > 0) log.warn(`process.capabilities: cannot grant ${names.join(", ")}, ${reason}`);
  };
  warnOf(~grantable, "which the caller or the kernel lacks");
  warnOf(grantable & ~bounding, "which the bounding set lacks");
  for (const name of wanted?.ambient ?? []) {
    if (!(capabilityBit(name) & bounding & ~(permitted & inheritable))) continue;
    log.warn(`process.capabilities: can't raise ambient capability ${name}: it must be permitted and inheritable too`);
  }
  return {
    bounding: String(bounding),
    effective: String(maskOf(wanted?.effective) & bounding),
    permitted: String(permitted),
    inheritable: String(inheritable),
    ambient: String(maskOf(wanted?.ambient) & permitted & inheritable),
  };
}
