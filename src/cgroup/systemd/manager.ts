/** The calls that bunc makes to systemd. */
import { BuncError } from "../../errors.ts";
import type { BusValue } from "../../linux/bus-types.ts";
import { effectiveUid } from "../../linux/caller.ts";
import { exists, statIfPresent } from "../../linux/files.ts";
import { Bus, BusError, type Member } from "../../linux/sd-bus.ts";
import { SystemError } from "../../linux/syscall.ts";
import type { Property } from "./properties.ts";

const TIMEOUT_MS = 30_000;
const SERVICE = "org.freedesktop.systemd1";
const MANAGER = { service: SERVICE, path: "/org/freedesktop/systemd1", interface: `${SERVICE}.Manager` };
const JOB_REMOVED: Member = { ...MANAGER, name: "JobRemoved" };
const SYSTEM_BUS = "/run/dbus/system_bus_socket";
/** systemd's own socket for root, which works on a host with no D-Bus broker. */
const PRIVATE_ADDRESS = "unix:path=/run/systemd/private";

/** Root of a user namespace uses the system's manager only if that runs in the namespace too. */
export function usesUserManager(rootless: boolean): boolean {
  return rootless && !(effectiveUid() === 0 && statIfPresent("/run/systemd/system")?.uid === 0);
}

export function isSystemdRunning(): boolean {
  return exists("/run/systemd/system");
}

/** Where a login session has its bus, for a caller such as cron that has not been told. */
function runtimeDirectory(): string | undefined {
  const usual = `/run/user/${effectiveUid()}`;
  return process.env.XDG_RUNTIME_DIR || (exists(`${usual}/bus`) ? usual : undefined);
}

export function hasUserManager(): boolean {
  const directory = runtimeDirectory();
  return (
    isSystemdRunning() &&
    directory !== undefined &&
    ["bus", "systemd/private"].every((name) => exists(`${directory}/${name}`))
  );
}

export function busAddress(ofUser: boolean): string {
  const { DBUS_SESSION_BUS_ADDRESS, DBUS_SYSTEM_BUS_ADDRESS } = process.env;
  if (!isSystemdRunning()) {
    throw new BuncError("unsupported", "the systemd cgroup manager needs systemd, which is not running on this host");
  }
  if (!ofUser) return DBUS_SYSTEM_BUS_ADDRESS || (exists(SYSTEM_BUS) ? `unix:path=${SYSTEM_BUS}` : PRIVATE_ADDRESS);
  if (DBUS_SESSION_BUS_ADDRESS) return DBUS_SESSION_BUS_ADDRESS;
  const directory = runtimeDirectory();
  if (directory) return `unix:path=${directory.split("/").map(encodeURIComponent).join("/")}/bus`;
  throw new BuncError("unsupported", "systemd: no user bus: DBUS_SESSION_BUS_ADDRESS and XDG_RUNTIME_DIR are not set");
}

/** Runs `action`, and words any failure to talk to systemd as one to `purpose`. */
export function talking<T>(purpose: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof BusError || error instanceof SystemError)) throw error;
    throw new BuncError("cgroup-failed", `systemd: ${purpose}: ${error.message.replaceAll("\n", " ")}`);
  }
}

/** Returns `undefined` if systemd does not know the unit, which it forgets soon after it stops. */
function ifLoaded<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof BusError && /\.(NoSuchUnit|UnknownObject)$/.test(error.id)) return undefined;
    throw error;
  }
}

export class Manager implements Disposable {
  readonly #bus: Bus;

  constructor(address: string) {
    this.#bus = new Bus(address, address !== PRIVATE_ADDRESS, TIMEOUT_MS);
  }

  #call(name: string, signature: string, ...args: BusValue[]): string[] {
    return this.#bus.call({ ...MANAGER, name }, signature, ...args);
  }

  #get(path: string, kind: string, name: string): string {
    const method = { service: SERVICE, path, interface: "org.freedesktop.DBus.Properties", name: "Get" };
    return this.#bus.call(method, "ss", `${SERVICE}.${kind}`, name)[0] ?? "";
  }

  #runJob(name: string, signature: string, ...args: BusValue[]): void {
    this.#bus.subscribe(JOB_REMOVED);
    const [job] = this.#call(name, signature, ...args);
    const [, , , result] = this.#bus.awaitSignal(JOB_REMOVED, ([, path]) => path === job, TIMEOUT_MS);
    if (result !== "done") throw new BusError(`${SERVICE}.JobFailed`, `the job's result is "${result}"`);
  }

  #encode(properties: readonly Property[]): BusValue {
    const isVersioned = properties.some(({ since }) => since !== undefined);
    const version = isVersioned ? Number(/\d+/.exec(this.version())) : Infinity;
    return properties
      .filter(({ since = 0 }) => since <= version)
      .map(({ name, type, value }) => [name, { type, value }]);
  }

  version(): string {
    return this.#get(MANAGER.path, "Manager", "Version");
  }

  /** The cgroup that this manager's units are under. */
  ownCgroup(): string {
    return this.#get(MANAGER.path, "Manager", "ControlGroup").replace(/\/$/, "");
  }

  /** The unit's cgroup. It is empty if the unit is not running, and `undefined` if there is no such unit. */
  cgroupOf(unit: string): string | undefined {
    const kind = unit.endsWith(".slice") ? "Slice" : "Scope";
    return ifLoaded(() => this.#get(this.#call("GetUnit", "s", unit)[0]!, kind, "ControlGroup"));
  }

  start(unit: string, properties: readonly Property[]): void {
    this.#runJob("StartTransientUnit", "ssa(sv)a(sa(sv))", unit, "replace", this.#encode(properties), []);
  }

  /** Sets all of the properties or none. They last until the machine restarts. */
  set(unit: string, properties: readonly Property[]): void {
    this.#call("SetUnitProperties", "sba(sv)", unit, true, this.#encode(properties));
  }

  attach(unit: string, subCgroup: string, pid: number): void {
    this.#call("AttachProcessesToUnit", "ssau", unit, subCgroup, [BigInt(pid)]);
  }

  /** Stops the unit and has systemd forget it, even if it failed. */
  remove(unit: string): void {
    ifLoaded(() => this.#runJob("StopUnit", "ss", unit, "replace"));
    ifLoaded(() => this.#call("ResetFailedUnit", "s", unit));
  }

  [Symbol.dispose](): void {
    this.#bus[Symbol.dispose]();
  }
}
