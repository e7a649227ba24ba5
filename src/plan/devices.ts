import { DEFAULT_DEVICES } from "../config/devices.ts";
import type { Device as ConfigDevice } from "../config/schema.ts";
import { FileType } from "../linux/files.ts";
import { cleanPath } from "../linux/paths.ts";
import type { Bind, Device, Identity, Link, Mount } from "./types.ts";

const FILE_TYPES = { c: FileType.CHARACTER, u: FileType.CHARACTER, b: FileType.BLOCK, p: FileType.FIFO };

const LINKS = [
  ["/dev/ptmx", "pts/ptmx"],
  ["/dev/fd", "/proc/self/fd"],
  ["/dev/stdin", "/proc/self/fd/0"],
  ["/dev/stdout", "/proc/self/fd/1"],
  ["/dev/stderr", "/proc/self/fd/2"],
] as const;

const CORE_LINK = ["/dev/core", "/proc/kcore"] as const;

/** The bind on /dev, if that is what the container has there. Such a /dev is the host's to fill. */
export function boundDev(mounts: readonly Mount[]): Bind | undefined {
  const top = mounts.findLast(({ destination, source }) => destination === "/dev" && !("remount" in source));
  return top && "bind" in top.source ? top.source.bind : undefined;
}

/** `owner` is for a device that names none. */
export function planDevice(device: ConfigDevice, field: string, owner: Identity, inUserNamespace: boolean): Device {
  return {
    field,
    path: cleanPath(device.path),
    mode: FILE_TYPES[device.type] | ((device.fileMode ?? 0o666) & 0o7777),
    major: device.type === "p" ? 0 : (device.major ?? 0),
    minor: device.type === "p" ? 0 : (device.minor ?? 0),
    owner: { uid: device.uid ?? owner.uid, gid: device.gid ?? owner.gid },
    bind: inUserNamespace && device.type !== "p",
    replace: false,
  };
}

export function planDevices(
  listed: readonly ConfigDevice[],
  mounts: readonly Mount[],
  owner: Identity,
  inUserNamespace: boolean,
  hasKcore: boolean = false,
): { devices: Device[]; links: Link[] } {
  const plan = (device: ConfigDevice, field: string, replace: boolean): Device => ({
    ...planDevice(device, field, owner, inUserNamespace),
    replace,
  });
  const devIsBound = boundDev(mounts) !== undefined;
  const mounted = new Set(mounts.map(({ destination }) => destination));

  const devices = new Map<string, Device>();
  for (const device of devIsBound ? [] : DEFAULT_DEVICES)
    devices.set(device.path, plan(device, "default devices", true));
  listed.forEach((device, index) => {
    const planned = plan(device, `linux.devices[${index}]`, false);
    // The host's ptmx node would lead to the host's terminals.
    const isProvided = planned.path === "/dev/ptmx" || (devIsBound && planned.path.startsWith("/dev/"));
    // It takes the place of a default device, but not of one that is listed earlier.
    if (!isProvided && (devices.get(planned.path)?.replace ?? true)) devices.set(planned.path, planned);
  });

  return {
    devices: [...devices.values()].filter(({ path }) => !mounted.has(path)),
    links: (devIsBound ? [] : hasKcore ? [...LINKS, CORE_LINK] : LINKS)
      .filter(([path]) => !mounted.has(path))
      .map(([path, target]) => ({ field: "default devices", path, target, replace: path === "/dev/ptmx" })),
  };
}
