/** What the flags of `run` change in a config. */
import type { Config } from "./schema.ts";

export interface Volume {
  /** Absolute. */
  source: string;
  target: string;
  readOnly: boolean;
}

export interface RunFlags {
  /** If empty, the config's. */
  command: string[];
  env?: string[];
  cwd?: string;
  user?: { uid: number; gid?: number };
  volume?: Volume[];
  /** In bytes. */
  memory?: bigint;
  cpus?: number;
  pidsLimit?: number;
  network?: "none" | "host";
}

export const CPU_PERIOD_MICROSECONDS = 100_000;

export function asksForLimits({ memory, cpus, pidsLimit }: RunFlags): boolean {
  return (memory ?? cpus ?? pidsLimit) !== undefined;
}

function applyLimits({ linux }: Config, { memory, cpus, pidsLimit }: RunFlags): void {
  const resources = (linux.resources ??= {});
  // The limit on swap counts memory too, so this allows none.
  if (memory !== undefined) resources.memory = { ...resources.memory, limit: memory, swap: memory };
  if (pidsLimit !== undefined) resources.pids = { limit: BigInt(pidsLimit) };
  if (cpus === undefined) return;
  resources.cpu = {
    ...resources.cpu,
    period: BigInt(CPU_PERIOD_MICROSECONDS),
    quota: BigInt(Math.round(cpus * CPU_PERIOD_MICROSECONDS)),
  };
}

export function applyRunFlags(config: Config, flags: RunFlags): void {
  const { process, linux } = config;
  if (!process) return;
  if (flags.command.length > 0) process.args = flags.command;
  process.env.push(...(flags.env ?? []));
  process.cwd = flags.cwd || process.cwd;
  process.user.uid = flags.user?.uid ?? process.user.uid;
  process.user.gid = flags.user?.gid ?? process.user.gid;

  for (const { source, target, readOnly } of flags.volume ?? []) {
    // The recursive options only add to the restrictions that the source has.
    const options = ["rbind", "rnosuid", "rnodev", ...(readOnly ? ["rro"] : [])];
    config.mounts.push({ destination: target, type: "bind", source, options, uidMappings: [], gidMappings: [] });
  }
  if (flags.network) linux.namespaces = linux.namespaces.filter(({ type }) => type !== "network");
  if (flags.network === "none") linux.namespaces.push({ type: "network" });
  if (asksForLimits(flags)) applyLimits(config, flags);
}
