import { quote } from "../errors.ts";
import { findMountOption, type MountOption } from "../linux/mount-options.ts";
import { cleanPath, isWithin } from "../linux/paths.ts";
import { encodeText } from "../linux/text.ts";
import { LIMITS } from "./limits.ts";
import { mappingsOf } from "./mount-mappings.ts";
import { namespaceMode } from "./namespaces.ts";
import type { Review } from "./problem.ts";
import type { Config, Mount } from "./schema.ts";

/** Files that tools such as lxcfs replace. A mount elsewhere in /proc could swallow a write meant for the kernel. */
const REPLACEABLE_PROC_FILES = [
  "/proc/cpuinfo",
  "/proc/diskstats",
  "/proc/loadavg",
  "/proc/meminfo",
  "/proc/slabinfo",
  "/proc/stat",
  "/proc/swaps",
  "/proc/sys/crypto/fips_enabled",
  "/proc/sys/kernel/ns_last_pid",
  "/proc/uptime",
];

const LINK_OPTIONS = ["copy-symlink", "src-nofollow", "dest-nofollow"] as const;

export function hasOption(mount: Mount, kind: MountOption["kind"]): boolean {
  return mount.options.some((option) => findMountOption(option)?.kind === kind);
}

/** Podman leaves the `idmap` option out and sends only the mappings. */
export function isIdmapped(mount: Mount): boolean {
  return mount.uidMappings.length + mount.gidMappings.length > 0 || hasOption(mount, "idmap");
}

/** Whether a source that is a symbolic link is taken as it is, and not followed. */
export function takesSourceLink(mount: Mount): boolean {
  return hasOption(mount, "copy-symlink") || hasOption(mount, "src-nofollow");
}

function isFilesystemOption(option: string): boolean {
  return option !== "" && (findMountOption(option)?.kind ?? "superblock") === "superblock";
}

/** Reports a problem with a field of the mount. */
type Add = (field: string, message: string) => void;

function checkDestination(mount: Mount, add: Add): void {
  const destination = cleanPath(mount.destination);
  if (destination === "/proc") {
    const isNew = !hasOption(mount, "bind") && !hasOption(mount, "remount");
    if (isNew && mount.type !== "proc") add("type", "/proc cannot be mounted because it is not of type proc");
  } else if (isWithin("/proc", destination) && !REPLACEABLE_PROC_FILES.includes(destination)) {
    add("destination", `${quote(destination)} cannot be mounted because it is inside /proc`);
  }
}

function checkSource(mount: Mount, add: Add): void {
  const [isBind, isRemount] = [hasOption(mount, "bind"), hasOption(mount, "remount")];
  if (!isBind && !isRemount) {
    if (mount.type === "bind") add("options", 'the type "bind" does not make a bind mount: add "bind" or "rbind" here');
    if (!mount.type) add("type", 'is required, unless the options have "bind" or "rbind"');
    for (const option of LINK_OPTIONS)
      if (hasOption(mount, option)) add("options", `"${option}" is only for a bind mount`);
  }
  if (hasOption(mount, "copy-symlink") && (hasOption(mount, "src-nofollow") || hasOption(mount, "dest-nofollow"))) {
    add("options", '"copy-symlink" makes no mount, and so excludes "src-nofollow" and "dest-nofollow"');
  }
}

function checkIdmap(mount: Mount, add: Add, config: Config): void {
  if (!isIdmapped(mount)) return;
  const mappings = mappingsOf(mount, config);
  if (!mappings)
    return add("options", 'expected "idmap=uids=ID-HOST_ID-SIZE;gids=...", with "@" only before mapped ids');
  const [hasUids, hasGids] = [mappings.uidMappings.length > 0, mappings.gidMappings.length > 0];
  if (!hasOption(mount, "bind") || hasOption(mount, "remount")) add("options", "only a new bind mount can be idmapped");
  if (hasUids !== hasGids) add(hasUids ? "gidMappings" : "uidMappings", "an idmapped mount needs both mappings");
  if (!hasUids && !hasGids && namespaceMode(config, "user") === "inherited") {
    add("uidMappings", "an idmapped mount needs mappings of its own, or a user namespace");
  }
}

function checkDataLength(mount: Mount, add: Add, { linux }: Config): void {
  const data = mount.options.filter(isFilesystemOption).join(",");
  if (data === "") return;
  const bytes = encodeText(linux.mountLabel ? `${data},context="${linux.mountLabel}"` : data).length;
  if (bytes <= LIMITS.mountDataBytes) return;
  add("options", `the filesystem's options come to ${bytes} bytes, and the kernel takes ${LIMITS.mountDataBytes}`);
}

function checkUnusedParts(mount: Mount, field: string, review: Review): void {
  const [isBind, isRemount] = [hasOption(mount, "bind"), hasOption(mount, "remount")];
  review.rule(() => {
    if (isBind && !isRemount && !mount.source)
      review.tolerate(`${field}.source`, "is required for a bind mount", "the bundle is bound");
  });
  review.rule(() => {
    if (!hasOption(mount, "tmpcopyup") || (mount.type === "tmpfs" && !isBind && !isRemount)) return;
    review.tolerate(`${field}.options`, '"tmpcopyup" is only for a tmpfs', "it is ignored");
  });
  // The container gets the host's cgroup filesystems, with the options that they have.
  const kind = isBind ? "bind" : mount.type === "cgroup" && !isRemount ? "cgroup" : undefined;
  mount.options.forEach((option, position) => {
    if (!kind || !isFilesystemOption(option)) return;
    const message = `${quote(option)} is a filesystem option, which has no effect on a ${kind} mount`;
    review.warn(`${field}.options[${position}]`, message);
  });
}

export function checkMounts(config: Config, review: Review): void {
  review.each(
    () => config.mounts,
    (mount, index) => {
      const add: Add = (field, message) => review.error(`mounts[${index}].${field}`, message);
      for (const check of [checkDestination, checkSource, checkIdmap, checkDataLength]) {
        review.rule(() => check(mount, add, config));
      }
      checkUnusedParts(mount, `mounts[${index}]`, review);
    },
  );
}
