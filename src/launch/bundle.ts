import { parseDocument, readDocumentAt, reportProblems } from "../config/read.ts";
import { configProblems } from "../config/rules.ts";
import { type Config, configSchema } from "../config/schema.ts";
import { reaching } from "../diagnose/explain/host-path.ts";
import { hostProblems } from "../diagnose/host-support.ts";
import { applying, BuncError, type Log } from "../errors.ts";
import { realDirectory } from "../linux/files.ts";
import { resolveFrom } from "../linux/paths.ts";
import { tolerating } from "../linux/syscall.ts";
import type { Overlay } from "../plan/overlay.ts";
import { prepareAppArmor } from "./apparmor.ts";

export interface Bundle {
  /** Absolute, like `rootfs`, and with no symbolic link in it. */
  path: string;
  rootfs: string;
  config: Config;
  /** The file that `config` was read from, or one that says the same. */
  source: Uint8Array;
  overlay?: Overlay;
  /** Whether the container's root is in memory, and ends with it. */
  hasScratchRoot?: boolean;
}

/** The path goes into the state and to hooks as JSON, which has no way to spell other bytes. */
function requireText(field: string, path: string): string {
  if (path.isWellFormed()) return path;
  throw new BuncError("invalid-config", `${field}: the path ${path} is not valid UTF-8; rename it`);
}

export interface BundlePlace {
  bundle: string;
  /** `--config`. As with crun, a relative path starts in the working directory, but for the default name. */
  config?: string;
}

export function findBundle({ bundle: directory, config }: BundlePlace): Pick<Bundle, "path" | "source"> {
  const path = requireText(
    "bundle",
    applying("bundle", () => realDirectory(directory), "invalid-config"),
  );
  if (config !== undefined && config !== "config.json") {
    return { path, source: applying("--config", () => readDocumentAt(config), "usage") };
  }
  const source = tolerating(["ENOENT"], () => readDocumentAt(`${path}/config.json`));
  if (!source) throw new BuncError("invalid-config", `config.json not found in ${path}; "bunc spec" writes one`);
  return { path, source };
}

export function findRootfs(bundle: string, config: Config): string {
  const root = resolveFrom(bundle, config.root.path);
  const real = reaching("root.path", "/", root, () => realDirectory(root), "invalid-config");
  return requireText("root.path", real);
}

/** Reads and checks a bundle. It changes nothing. `adjust` gets the config before the rules do. */
export function loadBundle(place: BundlePlace, log: Log, adjust?: (config: Config) => void): Bundle {
  const { path, source } = findBundle(place);
  return checkBundle(path, source, log, adjust);
}

export function checkBundle(path: string, source: Uint8Array, log: Log, adjust?: (config: Config) => void): Bundle {
  const config = parseDocument(configSchema(), source, "config.json", log);
  adjust?.(config);
  reportProblems("config.json", [...configProblems(config), ...hostProblems(config, config.process)], log);
  prepareAppArmor(config.process);
  return { path, rootfs: findRootfs(path, config), config, source };
}
