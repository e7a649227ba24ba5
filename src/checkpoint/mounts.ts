/**
 * The mounts that come from the host. A checkpoint holds only a key for each, and a restore binds whatever its own
 * config has under that key. The key is the destination; that of a masked file is `/dev/null`.
 */
import type { Config } from "../config/schema.ts";
import type { Fd } from "../linux/fd.ts";
import { FileType, isSameFile, O, open, openConfined, pathOf, Resolve, stat, statIfPresent } from "../linux/files.ts";
import { listMounts } from "../linux/mounts.ts";
import { cleanPath, isWithin } from "../linux/paths.ts";
import { tolerating } from "../linux/syscall.ts";
import { planDevices } from "../plan/devices.ts";
import type { Mount } from "../plan/types.ts";
import { mappedSource } from "./idmapped-mounts.ts";

const NULL_DEVICE = "/dev/null";

/** A mount in the container, with its path on the host if it has one. */
interface Place {
  destination: string;
  source?: string;
}

/**
 * The container's mounts, in order. A recursive bind stands for each of the host's mounts under its source too. At a
 * restore, the sources of idmapped mounts are in `mappedDirectory`.
 */
function placesOf(config: Config, mounts: readonly Mount[], mappedDirectory?: string): Place[] {
  const hostMounts = listMounts().map(({ mountPoint }) => mountPoint);
  const mounted = mounts.flatMap(({ destination, source }, index): Place[] => {
    if ("remount" in source || "symlink" in source) return [];
    if (!("bind" in source) || source.bind.inRoot) return [{ destination }];
    const { path, recursive, noFollow, idmap } = source.bind;
    using handle = tolerating(["ENOENT"], () => open(path, O.PATH | (noFollow ? O.NOFOLLOW : 0)));
    if (handle && stat("", handle).type === FileType.SYMLINK) return [];
    // CRIU finds the mount that holds a source by cutting names off its path, which must therefore be the real one.
    const top = handle ? pathOf(handle) : path;
    const below = recursive ? hostMounts.filter((point) => point !== top && isWithin(top, point)) : [];
    const base = idmap && mappedDirectory ? mappedSource(mappedDirectory, index) : top;
    return [
      { destination, source: base },
      ...below.map((point) => ({
        destination: cleanPath(`${destination}/${point.slice(top.length)}`),
        source: cleanPath(`${base}/${point.slice(top.length)}`),
      })),
    ];
  });
  // Where the init could not make a device, it has bound the host's.
  const { devices } = planDevices(config.linux.devices, mounts, { uid: 0, gid: 0 }, false);
  return [...mounted, ...devices.map(({ path }) => ({ destination: path, source: path }))];
}

/** CRIU knows a mount by its mount point, which has no symbolic link in it. `pid` is a process of the container. */
export function mountsToDump(config: Config, mounts: readonly Mount[], pid: number): string[] {
  using root = open(`/proc/${pid}/root`, O.PATH | O.DIRECTORY);
  const find = (path: string): Fd | undefined =>
    tolerating(["ENOENT", "ENOTDIR", "ELOOP"], () =>
      openConfined(root, path, O.PATH, Resolve.IN_ROOT | Resolve.NO_MAGICLINKS),
    );
  const places = placesOf(config, mounts).map((place) => ({
    ...place,
    file: place.source === undefined ? undefined : statIfPresent(place.source),
  }));

  // Mounts that are stacked on one point would share a key, so only the topmost decides.
  const keys = new Map<string, string | undefined>();
  for (const place of places) {
    using target = find(place.destination);
    if (!target) continue;
    // By renaming directories a container can swap two mounts, and would get one's source with the other's flags.
    const status = stat("", target);
    const actual = [place, ...places].find(({ file }) => file && isSameFile(file, status)) ?? place;
    keys.set(pathOf(target), place.source && actual.destination);
  }
  for (const path of config.linux.maskedPaths) {
    using target = find(path);
    if (target) keys.set(pathOf(target), stat("", target).type === FileType.DIRECTORY ? undefined : NULL_DEVICE);
  }
  return [...keys].flatMap(([mountPoint, key]) => (key ? [`mnt[${mountPoint}]:${key}`] : []));
}

export function mountsToRestore(config: Config, mounts: readonly Mount[], mappedDirectory: string): string[] {
  const sources = new Map<string, string>();
  for (const { destination, source } of placesOf(config, mounts, mappedDirectory))
    if (source) sources.set(destination, source);
  sources.set(NULL_DEVICE, NULL_DEVICE);
  return [...sources].map(([key, source]) => `mnt[${key}]:${source}`);
}
