/** Opening the namespaces that an init is to join. */
import type { Config } from "../config/schema.ts";
import { sysctlNamespace } from "../config/sysctl.ts";
import { applying, BuncError, quote } from "../errors.ts";
import { Errno } from "../linux/errno.ts";
import { Fd } from "../linux/fd.ts";
import { filesystemMagic, isSameFile, O, open, stat, statIfPresent } from "../linux/files.ts";
import { NAMESPACES, type NamespaceType } from "../linux/namespaces.ts";
import { check, syscall } from "../linux/syscall.ts";
import type { Joined } from "../plan/entry.ts";

const NSFS_MAGIC = 0x6e736673;
const [NS_GET_USERNS, NS_GET_PARENT, NS_GET_NSTYPE] = [0xb701, 0xb702, 0xb703];

export interface OpenNamespace extends Joined {
  fd: Fd;
}

/** Joining one's own namespace is needless, takes privilege, and for a user namespace is an error. */
function isOwn(type: NamespaceType, fd: Fd): boolean {
  const own = statIfPresent(`/proc/self/ns/${NAMESPACES[type].file}`);
  return own !== undefined && isSameFile(own, stat("", fd));
}

function openByPath(type: NamespaceType, path: string, field: string): Fd {
  // Opening anything else could block, or have effects.
  const magic = filesystemMagic(path);
  const fd = magic === undefined || magic === NSFS_MAGIC ? applying(field, () => open(path, O.NONBLOCK)) : undefined;
  if (fd && syscall("ioctl", fd.number, NS_GET_NSTYPE) === NAMESPACES[type].flag) return fd;
  fd?.close();
  throw new BuncError("invalid-config", `${field}: ${quote(path)} is not a ${type} namespace`);
}

/** The namespaces that the config names by path. `owner` closes them. */
export function openConfigured(config: Config, owner: DisposableStack): OpenNamespace[] {
  return config.linux.namespaces.flatMap(({ type, path }, index) => {
    if (!path) return [];
    const field = `linux.namespaces[${index}].path`;
    const fd = owner.use(openByPath(type, path, field));
    if (!isOwn(type, fd)) return [{ type, field, fd }];
    if (type === "mount") {
      const cause = "the container's root would become the caller's; leave the entry out to share the namespace";
      throw new BuncError("invalid-config", `${field}: is the caller's own mount namespace, so ${cause}`);
    }
    const sysctl = Object.keys(config.linux.sysctl ?? {}).find((name) => sysctlNamespace(name) === type);
    if (sysctl === undefined) return [];
    throw new BuncError(
      "invalid-config",
      `linux.sysctl[${quote(sysctl)}]: is not allowed in the host's ${type} namespace`,
    );
  });
}

/** These namespaces of a process. The caller must confirm afterwards that the pid still means that process. */
export function openOfProcess(pid: number, types: readonly NamespaceType[], owner: DisposableStack): OpenNamespace[] {
  return types.flatMap((type) => {
    const fd = owner.use(open(`/proc/${pid}/ns/${NAMESPACES[type].file}`));
    return isOwn(type, fd) ? [] : [{ type, field: `the container's ${type} namespace`, fd }];
  });
}

function related(namespace: Fd, request: number, name: string): Fd | undefined {
  const result = syscall("ioctl", namespace.number, request);
  return result === -Errno.EPERM ? undefined : new Fd(check(result, "open", name), name);
}

/**
 * The user namespace that owns a container's mount namespace, unless that is the caller's own. If the workload has made
 * the owner itself, it could lift the restrictions on whatever is mounted there.
 */
export function openMountOwner(mounts: Fd, hasUserNamespace: boolean, owner: DisposableStack): OpenNamespace[] {
  const field = "the container's user namespace";
  const fd = owner.use(related(mounts, NS_GET_USERNS, field));
  if (fd && isOwn("user", fd)) return [];
  using parent = fd && hasUserNamespace ? related(fd, NS_GET_PARENT, field) : undefined;
  if (fd && parent && isOwn("user", parent)) return [{ type: "user", field, fd }];
  const cause = "it has moved to a user namespace of its own making, or was created in another than this command's";
  throw new BuncError("unsupported", `cannot change the container: ${cause}`);
}
