/** Telling CRIU which namespaces belong to someone else, and which a restored container is to be in. */
import { namespaceMode } from "../config/namespaces.ts";
import type { Config } from "../config/schema.ts";
import { BuncError, type Log } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { isSameFile, open, readText, stat } from "../linux/files.ts";
import { NAMESPACE_TYPES, NAMESPACES, type NamespaceType } from "../linux/namespaces.ts";
import { syscall } from "../linux/syscall.ts";
import type { SavedNamespace } from "./images.ts";
import type { CriuOptions } from "./rpc.ts";

/** These two are named in the images, as runc and crun name them. */
const KEYS: Partial<Record<NamespaceType, string>> = { network: "extRootNetNS", pid: "extRootPidNS" };

/** CRIU joins these by path, and then puts into them whatever the checkpoint holds. */
const JOINED_BY_PATH: readonly NamespaceType[] = ["ipc", "uts", "time"];

const pathOf = (pid: number | "self", type: NamespaceType): string => `/proc/${pid}/ns/${NAMESPACES[type].file}`;

/** Whether the process `pid` is in a namespace that its config names by path, and that is not the caller's. */
export function joinsAnother(config: Config, type: NamespaceType, pid: number): boolean {
  return namespaceMode(config, type) === "joined" && !isSameFile(stat(pathOf(pid, type)), stat(pathOf("self", type)));
}

/** Whether it is process 1 in its pid namespace. A restore may have kept that namespace, whatever the config says. */
function leadsPidNamespace(pid: number): boolean {
  return /^NSpid:.*\t1$/m.test(readText(`/proc/${pid}/status`));
}

/** Why no restore could put the container of the process `pid` back in the namespaces that it has. */
export function namespaceObstacle(config: Config, pid: number): string | undefined {
  const type = (["user", "cgroup"] as const).find((type) => joinsAnother(config, type, pid));
  if (type) return `linux.namespaces: CRIU cannot restore into an existing ${type} namespace`;
  // CRIU mounts a procfs from inside, which takes privilege over the pid namespace.
  if (namespaceMode(config, "user") !== "new" || leadsPidNamespace(pid)) return undefined;
  return "linux.namespaces: CRIU cannot restore a new user namespace with no new pid namespace";
}

export function namespacesToDump(config: Config, pid: number): string[] {
  return config.linux.namespaces.flatMap(({ type }) => {
    if (!KEYS[type] || namespaceMode(config, type) !== "joined") return [];
    if (type === "pid" && leadsPidNamespace(pid)) return [];
    return [`${NAMESPACES[type].file}[${stat(pathOf(pid, type)).inode}]:${KEYS[type]}`];
  });
}

export interface NamespaceSources {
  saved: Record<NamespaceType, SavedNamespace> | undefined;
  /** Those that the config names by path, less the caller's own. */
  joined: readonly { type: NamespaceType; fd: Fd }[];
  /** CRIU then makes no cgroup namespace, and the container gets the one that CRIU is started in. */
  ignoresCgroups: boolean;
}

export interface RestoredNamespaces extends Required<Pick<CriuOptions, "inheritFd" | "joinNs">> {
  /** CRIU must inherit these. */
  fds: Fd[];
  hasNewNetwork: boolean;
}

/**
 * Matches the config with the checkpoint. Where the container would share a namespace that the config keeps it out of,
 * that is an error; where it only keeps one of its own, a warning. `owner` closes the descriptors.
 */
export function namespacesToRestore(
  config: Config,
  { saved, joined, ignoresCgroups }: NamespaceSources,
  owner: DisposableStack,
  log: Log,
): RestoredNamespaces {
  const result: RestoredNamespaces = { inheritFd: [], joinNs: [], fds: [], hasNewNetwork: false };
  const refuse = (what: string): never => {
    throw new BuncError("unsupported", `linux.namespaces: CRIU cannot restore ${what}`);
  };
  const joinByPath = (type: NamespaceType, path?: string): void => {
    const nsFile = path ?? config.linux.namespaces.find((namespace) => namespace.type === type)!.path!;
    result.joinNs.push({ ns: NAMESPACES[type].file, nsFile });
  };
  for (const type of NAMESPACE_TYPES) {
    const [mode, key] = [namespaceMode(config, type), KEYS[type]];
    const other = joined.find((namespace) => namespace.type === type)?.fd;
    const before = saved?.[type] ?? (mode === "new" ? "held" : key ? "external" : "inherited");
    if (type === "network") result.hasNewNetwork = before === "held";

    if (other && (type === "user" || type === "cgroup")) refuse(`into an existing ${type} namespace`);
    if (type === "cgroup" && ignoresCgroups) continue;
    if (mode === "new") {
      // CRIU makes a time namespace for every container, so that its clocks go on from where they stopped.
      if (before !== "held" && type !== "time")
        refuse(`into a new ${type} namespace: the checkpoint has none of its own`);
    } else if (other && JOINED_BY_PATH.includes(type)) {
      joinByPath(type);
    } else if (type === "time") {
      if (mode === "inherited") continue;
      // From a user namespace, the caller's cannot be entered again.
      if (saved?.user === "held")
        log.warn("linux.namespaces: in a user namespace, the container gets a new time namespace");
      else joinByPath(type, pathOf(syscall("getpid"), type));
    } else if (before === "held") {
      // Joining the caller's would set the host's name and IPC limits to those of the checkpoint.
      log.warn(`linux.namespaces: the checkpoint has its own ${type} namespace, which the container keeps`);
    } else if (before === "external") {
      const fd = other ?? owner.use(open(pathOf("self", type)));
      result.fds.push(fd);
      result.inheritFd.push({ key, fd: fd.number });
    } else if (other) {
      if (type === "pid") refuse("into another pid namespace: the checkpoint's was not joined by path");
      joinByPath(type);
    }
  }
  return result;
}
