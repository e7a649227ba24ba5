import { CALLERS_LIMITS, HAS_PRELUDE } from "./prelude.ts";
import { RLIMITS } from "./process-attributes.ts";
import { type Argument, check, syscall } from "./syscall.ts";

/** Runs `action` under another limit, given as a `struct rlimit`. If that cannot be set, it runs under the present one. */
export function underLimit<T>(type: keyof typeof RLIMITS, limit: Argument, action: () => T): T {
  const before = new Uint32Array(4);
  if (syscall("prlimit64", 0, RLIMITS[type], limit, before) < 0) return action();
  try {
    return action();
  } finally {
    syscall("prlimit64", 0, RLIMITS[type], before, null);
  }
}

/** For starting a child, which is to inherit the caller's limits and not Bun's. From source, those are not known. */
export function underCallersLimits<T>(action: () => T): T {
  if (!HAS_PRELUDE) return action();
  const { RLIMIT_NOFILE, RLIMIT_AS } = CALLERS_LIMITS;
  return underLimit("RLIMIT_NOFILE", RLIMIT_NOFILE, () => underLimit("RLIMIT_AS", RLIMIT_AS, action));
}

export function hardLimit(type: keyof typeof RLIMITS): bigint {
  const limit = new BigUint64Array(2);
  check(syscall("prlimit64", 0, RLIMITS[type], null, limit), "read", type);
  return limit[1]!;
}
