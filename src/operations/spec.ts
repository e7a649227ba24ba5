import { defaultConfig } from "../config/default.ts";
import { applying, BuncError } from "../errors.ts";
import { effectiveGid, effectiveUid } from "../linux/caller.ts";
import { createFile, exists, openOutput } from "../linux/files.ts";
import { resolveFrom } from "../linux/paths.ts";
import { hasErrno } from "../linux/syscall.ts";

export interface SpecOptions {
  bundle: string;
  /** As with crun, a relative path starts in the bundle. */
  file?: string;
  rootless?: boolean;
}

export function writeSpec({ bundle, file, rootless }: SpecOptions): void {
  // As engines do, only on cgroup v2: on v1 a cgroup namespace confuses programs that read /proc/self/cgroup.
  const isUnified = exists("/sys/fs/cgroup/cgroup.controllers");
  const config = defaultConfig(isUnified, rootless ? { uid: effectiveUid(), gid: effectiveGid() } : undefined);
  const text = `${JSON.stringify(config, null, "\t")}\n`;
  if (file !== undefined) {
    using output = applying("--file", () => openOutput(resolveFrom(bundle, file)), "usage");
    return output.write(text);
  }
  const path = `${bundle}/config.json`;
  try {
    createFile(path, text, 0o666);
  } catch (error) {
    throw hasErrno(error, "EEXIST") ? new BuncError("already-exists", `${path} exists. Remove it first`) : error;
  }
}
