/** What `checkpoint` and `restore` have in common: the flags, the settings that follow from them, and the limits. */
import type { CgroupRecord } from "../cgroup/cgroup.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import { BuncError, type Log } from "../errors.ts";
import { exists } from "../linux/files.ts";
import { NAMESPACES } from "../linux/namespaces.ts";
import type { Mount } from "../plan/types.ts";
import { CGROUP_MODES, type CgroupMode, type CriuOptions } from "./rpc.ts";

export interface CriuFlags {
  imagePath: string;
  workPath?: string;
  tcpEstablished?: boolean;
  tcpClose?: boolean;
  extUnixSk?: boolean;
  shellJob?: boolean;
  fileLocks?: boolean;
  autoDedup?: boolean;
  lazyPages?: boolean;
  manageCgroupsMode?: CgroupMode;
}

/** The first that exists is used, unless the annotation `org.criu.config` names another, or with "" none. */
const CONFIG_FILES = ["/etc/criu/bunc.conf", "/etc/criu/runc.conf"];

/** A checkpoint holds mounts only as part of a mount namespace, and CRIU can only make a new one for them. */
export function requireMountNamespace(config: Config): void {
  if (namespaceMode(config, "mount") === "new") return;
  throw new BuncError("unsupported", "linux.namespaces: CRIU cannot restore a container with no new mount namespace");
}

/** Why the mounts would not come back as they are. CRIU itself binds a source that is in the root, with no mapping. */
export function mountObstacle(mounts: readonly Mount[]): string | undefined {
  const mount = mounts.find(({ source }) => "bind" in source && source.bind.idmap && source.bind.inRoot);
  return mount && `${mount.field}: CRIU cannot restore an idmapped mount whose source is in the container's root`;
}

/** CRIU restores the filter, but with no listener. */
export function warnOfSeccompAgent({ linux: { seccomp } }: Config, log: Log): void {
  if (!seccomp?.listenerPath || !seccomp.syscalls?.some(({ action }) => action === "SCMP_ACT_NOTIFY")) return;
  log.warn(
    "linux.seccomp.listenerPath: a restored process has no agent, so calls that would notify it fail with ENOSYS",
  );
}

/** The cgroups of a container that has none of its own are the caller's, and CRIU must leave those alone. */
export function cgroupMode(flags: CriuFlags, cgroup: CgroupRecord): CgroupMode {
  return cgroup.owned ? (flags.manageCgroupsMode ?? "soft") : "ignore";
}

export function commonOptions(flags: CriuFlags, config: Config, cgroup: CgroupRecord): CriuOptions {
  const { tcpEstablished, tcpClose, extUnixSk, shellJob, fileLocks, autoDedup, lazyPages } = flags;
  return {
    tcpEstablished,
    tcpClose,
    extUnixSk,
    shellJob,
    fileLocks,
    autoDedup,
    lazyPages,
    manageCgroupsMode: CGROUP_MODES[cgroupMode(flags, cgroup)],
    // Interfaces, addresses and routes are an engine's or a hook's to set up, at a restore as at a create.
    emptyNs: NAMESPACES.network.flag,
    orphanPtsMaster: true,
    configFile: (config.annotations?.["org.criu.config"] ?? CONFIG_FILES.find((path) => exists(path))) || undefined,
  };
}
