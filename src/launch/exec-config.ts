/**
 * What `exec` needs of a container's config. A probe comes every few seconds and the config never changes, so the first
 * `exec` validates it, and leaves the result for the later ones.
 */
import type { Config } from "../config/schema.ts";
import { effectiveUid } from "../linux/caller.ts";
import { fileStamp, readTextIfPresent, replaceFile } from "../linux/files.ts";
import { HAS_PRELUDE } from "../linux/prelude.ts";
import { SystemError } from "../linux/syscall.ts";
import type { Filter } from "../plan/types.ts";
import type { Container } from "../state/container.ts";
import type { Runtime } from "../state/runtime.ts";
import { planFilter } from "./process-host.ts";
import defer * as saved from "./saved-config.ts";

const FILE = "exec-config";

export interface ExecConfig {
  /** It has no mounts, hooks, devices, limits or seccomp profile. */
  config: Config;
  /** The profile, compiled. */
  filter?: Filter;
}

function fromSavedConfig(runtime: Runtime, container: Container): ExecConfig {
  const whole = saved.savedConfig(container);
  const unused = { devices: [], resources: undefined, seccomp: undefined, timeOffsets: undefined };
  const config = { ...whole, mounts: [], hooks: undefined, linux: { ...whole.linux, ...unused } };
  return { config, filter: planFilter(runtime, whole) };
}

/** JSON has no bigint. Only `process` has any, and it has no keys of the config's choosing. */
function wrapBigint(_key: string, value: unknown): unknown {
  return typeof value === "bigint" ? { bigint: String(value) } : value;
}

function unwrapBigints(node: Record<string, unknown>): void {
  for (const [key, value] of Object.entries(node)) {
    if (typeof value !== "object" || value === null) continue;
    if ("bigint" in value) node[key] = BigInt(value.bigint as string);
    else unwrapBigints(value as Record<string, unknown>);
  }
}

/** The first line names the executable, since another build may read a config otherwise. The second is the JSON. */
function parse(text: string, stamp: string): ExecConfig | undefined {
  if (!text.startsWith(stamp)) return undefined;
  try {
    const result = JSON.parse(text.slice(stamp.length)) as ExecConfig;
    unwrapBigints(result.config.process ?? {});
    return result;
  } catch {
    return undefined;
  }
}

export function execConfig(runtime: Runtime, container: Container): ExecConfig {
  // From source, the executable is Bun.
  if (!HAS_PRELUDE) return fromSavedConfig(runtime, container);
  const { fd } = container.directory;
  const stamp = `${fileStamp("/proc/self/exe")}\n`;
  const cached = parse(readTextIfPresent(FILE, fd) ?? "", stamp);
  if (cached) return cached;

  const result = fromSavedConfig(runtime, container);
  try {
    // Root must not leave a file that the container's owner cannot read.
    if (container.record.ownerUid === effectiveUid())
      replaceFile(FILE, stamp + JSON.stringify(result, wrapBigint), 0o600, fd);
  } catch (error) {
    // The state root may be full or read-only, or the container just deleted.
    if (!(error instanceof SystemError)) throw error;
  }
  return result;
}
