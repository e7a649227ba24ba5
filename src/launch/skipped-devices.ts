/** The entries of `linux.devices` that get no node of their own, since the config mounts something in their place. */
import type { Config, Device } from "../config/schema.ts";
import { type Log, quote } from "../errors.ts";
import { type FileStatus, FileType, statIfPresent } from "../linux/files.ts";
import { cleanPath } from "../linux/paths.ts";
import { tolerating } from "../linux/syscall.ts";
import { boundDev } from "../plan/devices.ts";
import type { Mount } from "../plan/types.ts";

function isSameDevice({ type, major = 0, minor = 0 }: Device, status: FileStatus): boolean {
  if (type === "p") return status.type === FileType.FIFO;
  const kind = type === "b" ? FileType.BLOCK : FileType.CHARACTER;
  return status.type === kind && status.device === `${major}:${minor}`;
}

/** An engine lists every device of the host beside a bind of the host's /dev, so only a real loss gets a warning. */
export function warnOfSkippedDevices(config: Config, mounts: readonly Mount[], log: Log): void {
  const dev = boundDev(mounts);
  const mounted = new Map(mounts.map(({ destination, source }) => [destination, source]));
  config.linux.devices.forEach((device, index) => {
    const path = cleanPath(device.path);
    const own = mounted.get(path);
    if (!own && !(dev && path.startsWith("/dev/"))) return;
    const source = !own ? dev!.path + path.slice("/dev".length) : "bind" in own ? own.bind.path : undefined;
    const status = source && tolerating(["EACCES", "ENOTDIR"], () => statIfPresent(source));
    if (status && isSameDevice(device, status)) return;
    log.warn(`linux.devices[${index}]: ignored; ${quote(own ? path : "/dev")} is a mount, which lacks this device`);
  });
}
