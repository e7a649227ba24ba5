/** `MOUNT_ATTR_*` */
export const MountAttribute = {
  RDONLY: 0x1,
  NOSUID: 0x2,
  NODEV: 0x4,
  NOEXEC: 0x8,
  /** The three ways to keep access times share these bits. */
  ATIME_MASK: 0x70,
  RELATIME: 0x0,
  NOATIME: 0x10,
  STRICTATIME: 0x20,
  NODIRATIME: 0x80,
  IDMAP: 0x100000,
  NOSYMFOLLOW: 0x200000,
} as const;

/** `MS_*` */
export const Propagation = { unbindable: 1 << 17, private: 1 << 18, slave: 1 << 19, shared: 1 << 20 } as const;

export type MountOption =
  /** Gives the attribute bits in `mask` the value `value`. */
  | { kind: "attribute"; mask: number; value: number; recursive: boolean }
  /** Turns off one way of keeping access times, if an earlier option chose it, in favour of `value`. */
  | { kind: "atime-off"; mode: number; value: number; recursive: boolean }
  | { kind: "propagation"; type: number; recursive: boolean }
  | { kind: "bind" | "idmap"; recursive: boolean }
  /** A flag of the filesystem rather than of the mount. */
  | { kind: "superblock"; flag: string }
  /** A flag of `mount(2)` that changes nothing on a current kernel. */
  | { kind: "inert" }
  | { kind: "remount" | "tmpcopyup" | "copy-symlink" | "src-nofollow" | "dest-nofollow" };

function buildTable(): ReadonlyMap<string, MountOption> {
  const { RDONLY, NOSUID, NODEV, NOEXEC, NODIRATIME, NOSYMFOLLOW } = MountAttribute;
  const { ATIME_MASK, RELATIME, NOATIME, STRICTATIME } = MountAttribute;
  const switches = [
    ["ro", "rw", RDONLY],
    ["nosuid", "suid", NOSUID],
    ["nodev", "dev", NODEV],
    ["noexec", "exec", NOEXEC],
    ["nodiratime", "diratime", NODIRATIME],
    ["nosymfollow", "symfollow", NOSYMFOLLOW],
  ] as const;
  const atimeModes = [
    ["noatime", "atime", NOATIME, RELATIME],
    ["strictatime", "nostrictatime", STRICTATIME, RELATIME],
    ["relatime", "norelatime", RELATIME, STRICTATIME],
  ] as const;

  const table = new Map<string, MountOption>();
  // Each of these has a recursive twin, spelled with a leading "r".
  for (const prefix of ["", "r"]) {
    const recursive = prefix === "r";
    for (const [on, off, mask] of switches) {
      table.set(prefix + on, { kind: "attribute", mask, value: mask, recursive });
      table.set(prefix + off, { kind: "attribute", mask, value: 0, recursive });
    }
    for (const [on, off, mode, otherwise] of atimeModes) {
      table.set(prefix + on, { kind: "attribute", mask: ATIME_MASK, value: mode, recursive });
      table.set(prefix + off, { kind: "atime-off", mode, value: otherwise, recursive });
    }
    for (const [name, type] of Object.entries(Propagation)) {
      table.set(prefix + name, { kind: "propagation", type, recursive });
    }
    for (const kind of ["bind", "idmap"] as const) table.set(prefix + kind, { kind, recursive });
    // A new filesystem has no mounts below it, so there the twin means the same.
    for (const flag of ["async", "sync", "dirsync", "mand", "nomand"])
      table.set(prefix + flag, { kind: "superblock", flag });
  }
  for (const flag of ["lazytime", "nolazytime"]) table.set(flag, { kind: "superblock", flag });
  for (const name of ["defaults", "iversion", "noiversion", "loud", "silent"]) table.set(name, { kind: "inert" });
  for (const kind of ["remount", "tmpcopyup", "copy-symlink", "src-nofollow", "dest-nofollow"] as const)
    table.set(kind, { kind });
  return table;
}

/** Every option that bunc knows. Any other is passed to the filesystem. */
export const MOUNT_OPTIONS: ReadonlyMap<string, MountOption> = buildTable();

/** crun lets `idmap` and `ridmap` take mappings, as in `idmap=uids=0-1000-10;gids=0-1000-10`. */
export const IDMAP_WITH_MAPPINGS: RegExp = /^(r?idmap)=(.*)$/s;

export function findMountOption(name: string): MountOption | undefined {
  return MOUNT_OPTIONS.get(name.includes("idmap=") ? name.replace(IDMAP_WITH_MAPPINGS, "$1") : name);
}
