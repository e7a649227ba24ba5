/** The bundle of a `run` whose command line says what to run, in which root, or under which limits. */
import { formatJson } from "../config/json.ts";
import { namespaceMode } from "../config/namespaces.ts";
import { applyRunFlags, asksForLimits, type RunFlags } from "../config/run-flags.ts";
import type { Config } from "../config/schema.ts";
import { type DraftMount, standaloneConfig } from "../config/standalone.ts";
import { reaching } from "../diagnose/explain/host-path.ts";
import { BuncError, type Log } from "../errors.ts";
import { effectiveGid, effectiveUid, isUnprivileged } from "../linux/caller.ts";
import { stdin } from "../linux/fd.ts";
import { exists, realDirectory } from "../linux/files.ts";
import { listMounts } from "../linux/mounts.ts";
import { cleanPath, isWithin } from "../linux/paths.ts";
import { isTerminal } from "../linux/terminal.ts";
import { encodeText } from "../linux/text.ts";
import type { Overlay } from "../plan/overlay.ts";
import type { Runtime } from "../state/runtime.ts";
import { type Bundle, checkBundle, loadBundle } from "./bundle.ts";
import { limitProcesses } from "./limits.ts";
import { runsInUserNamespace } from "./namespaces.ts";
import type { StdioOptions } from "./stdio.ts";
import { confineToSystemRoot, readOnlyBind, skeletonIn, systemMounts } from "./system-root.ts";

export interface Overrides extends RunFlags {
  rootfs?: string;
  systemRoot?: boolean;
  writable?: boolean;
  overlay?: boolean;
  /** In bytes. */
  tmpSize?: bigint;
  init?: boolean;
  /** With neither of these, and with a root of the command line's, there is no config to read. */
  bundle?: string;
  config?: string;
}

const DEFAULT_TMP_BYTES = 512n << 20n;

/** Whether the container gets bounds that nobody has asked for. A plain `--rootfs` has none. */
function isSandbox({ systemRoot, rootfs, init, bundle, config }: Overrides): boolean {
  return Boolean(systemRoot || (rootfs && init && !bundle && !config));
}

export function hasLimits(overrides: Overrides): boolean {
  return asksForLimits(overrides) || isSandbox(overrides);
}

/** A tmpfs counts towards the memory limit, so it should be full before that is reached. An empty file takes memory too. */
function tmpOptions(overrides: Overrides): string[] {
  const { tmpSize, memory, overlay } = overrides;
  const bytes = tmpSize ?? (memory ? memory / 2n : isSandbox(overrides) || overlay ? DEFAULT_TMP_BYTES : undefined);
  return bytes === undefined ? [] : [`size=${bytes}`, `nr_inodes=${bytes / 4096n + 256n}`];
}

function mountsUnder(directory: string): string[] {
  const points = listMounts().map(({ mountPoint }) => mountPoint);
  return [...new Set(points.filter((point) => point !== directory && isWithin(directory, point)))];
}

function madeUpConfig(
  rootfs: string,
  overrides: Overrides,
  { detach, console, consoleSocket }: StdioOptions,
): Uint8Array {
  const { systemRoot, overlay, network, user } = overrides;
  const hasTerminal = Boolean(console || consoleSocket) || (!detach && isTerminal(stdin));
  const isRootless = isUnprivileged();
  // An overlay does not show the mounts in its lower directory.
  const uncovered = systemRoot && overlay && !isRootless ? mountsUnder("/usr").map((path) => readOnlyBind(path)) : [];
  const mounts: DraftMount[] = systemRoot ? systemMounts(tmpOptions(overrides), uncovered) : [];
  if (network === "host" && exists("/etc/resolv.conf")) mounts.push(readOnlyBind("/etc/resolv.conf"));
  const config = standaloneConfig({
    rootfs,
    writable: Boolean(overrides.writable || overlay),
    mounts,
    tmpOptions: overrides.writable ? undefined : tmpOptions(overrides),
    submounts: systemRoot ? [] : mountsUnder(rootfs).map((point) => cleanPath(point.slice(rootfs.length))),
    terminal: hasTerminal ? process.env.TERM || "xterm" : undefined,
    hasHostNetwork: network === "host",
    rootless: isRootless
      ? { uid: effectiveUid(), gid: effectiveGid(), inside: { uid: user?.uid ?? 0, gid: user?.gid ?? 0 } }
      : undefined,
  });
  return encodeText(JSON.stringify(config));
}

function overlayOf({ config, rootfs }: Bundle, overrides: Overrides, log: Log): Overlay | undefined {
  if (namespaceMode(config, "mount") !== "new") throw new BuncError("usage", "--overlay needs a new mount namespace");
  const common = {
    options: tmpOptions(overrides),
    inUserNamespace: runsInUserNamespace(config),
  };
  // The rest of a system root is a tmpfs. An ordinary user may not change the files of /usr, not even in a copy.
  if (overrides.systemRoot) return common.inUserNamespace ? undefined : { destination: "/usr", ...common };
  for (const point of mountsUnder(rootfs)) log.warn(`--overlay: the container does not see the mount on ${point}`);
  return { destination: "/", ...common };
}

export function loadOverridden(runtime: Runtime, overrides: Overrides, stdio: StdioOptions): Bundle {
  const { rootfs: given, systemRoot, writable, overlay, bundle: directory, config: file } = overrides;
  const rootfs = systemRoot
    ? skeletonIn(runtime.store)
    : given && reaching("--rootfs", "/", given, () => realDirectory(given), "usage");
  const adjust = (config: Config): void => {
    if (rootfs) config.root.path = rootfs;
    if (writable || overlay) config.root.readonly = false;
    if (systemRoot) confineToSystemRoot(config);
    if (isSandbox(overrides) && overrides.pidsLimit === undefined) limitProcesses(runtime, config);
    applyRunFlags(config, overrides);
  };
  const bundle =
    !rootfs || directory || file
      ? loadBundle({ bundle: directory ?? ".", config: file }, runtime.log, adjust)
      : checkBundle(rootfs, madeUpConfig(rootfs, overrides, stdio), runtime.log, adjust);
  return {
    ...bundle,
    // This is what `exec` will start from.
    source: encodeText(formatJson(bundle.config)),
    overlay: overlay ? overlayOf(bundle, overrides, runtime.log) : undefined,
    hasScratchRoot: systemRoot || overlay,
  };
}
