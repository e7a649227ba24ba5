/** The bundle of a `run` whose command line says what to run, or in which root. */
import type { Config } from "../config/schema.ts";
import { standaloneConfig } from "../config/standalone.ts";
import { reaching } from "../diagnose/explain/host-path.ts";
import type { Log } from "../errors.ts";
import { effectiveGid, effectiveUid, isUnprivileged } from "../linux/caller.ts";
import { stdin } from "../linux/fd.ts";
import { realDirectory } from "../linux/files.ts";
import { listMounts } from "../linux/mounts.ts";
import { cleanPath, isWithin } from "../linux/paths.ts";
import { isTerminal } from "../linux/terminal.ts";
import { encodeText } from "../linux/text.ts";
import { type Bundle, checkBundle, loadBundle } from "./bundle.ts";
import type { StdioOptions } from "./stdio.ts";

export interface Overrides {
  /** If empty, the config's. */
  command: string[];
  rootfs?: string;
  writable?: boolean;
  /** If absent, there is no config to read. */
  bundle?: string;
  config?: string;
}

function madeUpConfig(rootfs: string, writable: boolean, { detach, console, consoleSocket }: StdioOptions): Uint8Array {
  const hasTerminal = Boolean(console || consoleSocket) || (!detach && isTerminal(stdin));
  const submounts = listMounts()
    .filter(({ mountPoint }) => mountPoint !== rootfs && isWithin(rootfs, mountPoint))
    .map(({ mountPoint }) => cleanPath(mountPoint.slice(rootfs.length)));
  const config = standaloneConfig({
    rootfs,
    writable,
    submounts,
    terminal: hasTerminal ? process.env.TERM || "xterm" : undefined,
    rootless: isUnprivileged() ? { uid: effectiveUid(), gid: effectiveGid() } : undefined,
  });
  return encodeText(JSON.stringify(config));
}

export function loadOverridden(overrides: Overrides, stdio: StdioOptions, log: Log): Bundle {
  const { command, rootfs: given, writable = false, bundle } = overrides;
  const rootfs = given && reaching("--rootfs", "/", given, () => realDirectory(given), "usage");
  const adjust = (config: Config): void => {
    if (rootfs) config.root.path = rootfs;
    if (writable) config.root.readonly = false;
    if (command.length > 0 && config.process) config.process.args = command;
  };
  if (!rootfs || bundle || overrides.config) return loadBundle({ ...overrides, bundle: bundle ?? "." }, log, adjust);
  return checkBundle(rootfs, madeUpConfig(rootfs, writable, stdio), log, adjust);
}
