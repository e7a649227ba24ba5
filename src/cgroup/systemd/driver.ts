/** The driver that has systemd make a container's cgroup, as a transient unit. */
import { applying, BuncError, type Log } from "../../errors.ts";
import { tolerating } from "../../linux/syscall.ts";
import type { CgroupEntry, CgroupLayout, CgroupRecord, CgroupRequest, NewCgroup, SubCgroups, Unit } from "../cgroup.ts";
import { claim, isTakenOver } from "../claim.ts";
import { applyDeviceRules, type CgroupAge } from "../devices/apply.ts";
import { parseDeviceList, toDeviceList } from "../devices/list.ts";
import { type DeviceOverride, resolveRules, type Rule, withOverrides } from "../devices/rules.ts";
import { makeDirectories } from "../directories.ts";
import { requireEmpty } from "../empty.ts";
import { layOut, type MountedHierarchy } from "../host.ts";
import { descend, isV2, leadingDirectory, v1Directory } from "../layout.ts";
import { currentValue, locate, rollBack, toSettings, type Write, writeAll } from "../limits/apply.ts";
import type { Setting } from "../limits/setting.ts";
import { membersOf } from "../members.ts";
import { OwnedCgroup } from "../owned.ts";
import { busAddress, Manager, talking, usesUserManager } from "./manager.ts";
import { placeUnit } from "./names.ts";
import {
  annotatedProperties,
  deviceProperties,
  isBeyondSystemd,
  mirror,
  periodWithoutQuota,
  property,
  type Property,
} from "./properties.ts";

const OOM_GROUP = "memory.oom.group";

export class SystemdCgroup extends OwnedCgroup {
  protected readonly unit: Unit;

  constructor(record: CgroupRecord, unit: Unit) {
    super(record);
    this.unit = unit;
  }

  protected ask(purpose: string, action: (manager: Manager) => void): void {
    talking(`${purpose} ${this.unit.name}`, () => {
      using manager = new Manager(this.unit.bus);
      action(manager);
    });
  }

  /** A login session's cgroup is root's, so a user's process gets from there into a unit only with systemd's help. */
  get #needsHelp(): boolean {
    return this.unit.ofUser && this.unit.name.endsWith(".scope");
  }

  override openEntry(sub?: SubCgroups): CgroupEntry | undefined {
    return this.#needsHelp ? undefined : super.openEntry(sub);
  }

  override attach(pid: number, sub?: SubCgroups): void {
    if (!this.#needsHelp) return super.attach(pid, sub);
    const below = descend(this.record, sub).unified!.slice(this.record.unified!.length);
    this.ask("move a process into", (manager) => manager.attach(this.unit.name, below || "/", pid));
  }

  protected override change(settings: readonly Setting[], rules: readonly Rule[] | undefined, log: Log): void {
    const has = (file: string): Setting | undefined => settings.find((setting) => setting.file === file);
    const [weight, oomGroup] = [has("cpu.weight"), has(OOM_GROUP)];
    if (oomGroup) log.warn(`${oomGroup.field}: lasts only until systemd next writes it; set it at create instead`);
    // To systemd, being idle is one of the weights, so any other ends it.
    const wake = weight && !has("cpu.idle") ? [{ ...weight, file: "cpu.idle", value: "0", optional: true }] : [];
    this.ask("set the limits of", (manager) => this.configure(manager, [...wake, ...settings], rules, "in-use", log));
  }

  /** On v1, systemd writes the list anew from the unit's properties, so it is told of all that the list has now. */
  override overrideDevice(from: DeviceOverride, to: DeviceOverride, log: Log): boolean {
    if (!super.overrideDevice(from, to, log)) return false;
    if (v1Directory(this.record, "devices") === undefined) return true;
    using undo = new DisposableStack();
    undo.defer(() => super.overrideDevice(to, from, log));
    const list = parseDeviceList(currentValue(this.record, "devices.list") ?? "");
    // The kernel does not show the exceptions to "allow".
    if (list.allowByDefault && to.denied) list.exceptions.push({ ...to, access: to.denied });
    this.ask("set the device rules of", (manager) => this.#set(manager, deviceProperties(list), log));
    undo.move();
    return true;
  }

  /** The files are written first: the kernel's refusal names a field, and systemd would only log it. */
  protected configure(
    manager: Manager,
    settings: readonly Setting[],
    rules: readonly Rule[] | undefined,
    age: CgroupAge,
    log: Log,
  ): void {
    const { record } = this;
    const read = (file: string): string | undefined => currentValue(record, file)?.trim();
    const hasDeviceList = rules !== undefined && v1Directory(record, "devices") !== undefined;
    const oldList = hasDeviceList ? parseDeviceList(read("devices.list") ?? "") : undefined;
    const devices = hasDeviceList ? deviceProperties(toDeviceList(withOverrides(rules, record.deviceOverrides))) : [];
    const writes = locate(record, settings, log);
    const files = writes.map(({ file }) => file);
    const tell = (more: readonly Property[]): void => this.#set(manager, [...mirror(files, read), ...more], log);

    const reversals: Write[] = [];
    let isTold = false;
    using undo = new DisposableStack();
    undo.defer(() => {
      rollBack(reversals, log);
      if (isTold) tell(oldList ? deviceProperties(oldList) : []);
    });
    writeAll(writes, log, reversals);
    tell(devices);
    isTold = true;
    // systemd has just written these from properties that cannot say the same. A scope's `OOMPolicy` is fixed.
    const unkept = writes.filter(isBeyondSystemd);
    writeAll([...unkept, ...writes.filter(({ file }) => file === OOM_GROUP)], log);
    for (const { field } of unkept)
      log.warn(`${field}: lasts only until systemd next writes it; it can keep 10 to 181`);
    if (rules) applyDeviceRules(record, rules, age, log);
    undo.move();
  }

  #set(manager: Manager, properties: readonly Property[], log: Log): void {
    if (properties.length === 0) return;
    using resume = new DisposableStack();
    // On v1, systemd answers any change by denying every device and then allowing them again one by one.
    if (v1Directory(this.record, "freezer") !== undefined && !this.isFrozen()) {
      this.freeze();
      resume.defer(() => this.thaw());
    }
    const period = periodWithoutQuota((file) => currentValue(this.record, file)?.trim());
    manager.set(this.unit.name, properties);
    writeAll(locate(this.record, period, log), log);
  }

  override destroy(): void {
    // Asked to stop a unit that still has processes, systemd would send SIGTERM and wait.
    super.destroy();
    if (isTakenOver(this.record)) return;
    talking(`stop ${this.unit.name}`, () => {
      // A manager that has gone took its units with it.
      using manager = tolerating(["ENOENT", "ECONNREFUSED"], () => new Manager(this.unit.bus));
      const cgroup = manager?.cgroupOf(this.unit.name);
      // A unit of the same name in another slice is another container's.
      if (cgroup === "" || cgroup === this.unit.cgroup) manager?.remove(this.unit.name);
    });
  }
}

class NewSystemdCgroup extends SystemdCgroup implements NewCgroup {
  readonly #request: CgroupRequest;
  readonly #settings: readonly Setting[];
  readonly #rules: readonly Rule[];
  readonly #properties: readonly Property[];
  #isStarted = false;

  constructor(record: CgroupRecord, unit: Unit, slice: string, request: CgroupRequest) {
    super(record, unit);
    const { linux, annotations = {} } = request.config;
    this.#request = request;
    this.#settings = toSettings(record, linux.resources ?? {}, "create", request.log);
    this.#rules = resolveRules(linux.resources?.devices ?? []);
    const accounted = ["CPU", "Memory", "Tasks", isV2(record) ? "IO" : "BlockIO"];
    const killsAsGroup = this.#settings.some(({ file, value }) => file === OOM_GROUP && value.trim() === "1");
    this.#properties = [
      property("Description", "s", `bunc container ${request.id}`),
      property("DefaultDependencies", "b", false),
      ...(unit.name.endsWith(".slice")
        ? [property("Wants", "as", [slice])]
        : [property("Slice", "s", slice), property("Delegate", "b", true)]),
      ...accounted.map((resource) => property(`${resource}Accounting`, "b", true)),
      ...(killsAsGroup ? [property("OOMPolicy", "s", "kill", 253)] : []),
      ...annotatedProperties(annotations),
    ];
  }

  create(): undefined {
    return undefined;
  }

  override attach(pid: number, sub?: SubCgroups): void {
    if (this.#isStarted) return super.attach(pid, sub);
    const { record, unit } = this;
    const isScope = unit.name.endsWith(".scope");
    this.ask("start", (manager) => {
      // A unit that failed, or whose end systemd has not noticed yet, keeps its name taken.
      const cgroup = manager.cgroupOf(unit.name);
      if (cgroup === "" || (cgroup === unit.cgroup && membersOf(leadingDirectory(record)).length === 0))
        manager.remove(unit.name);
      manager.start(unit.name, [...this.#properties, ...(isScope ? [property("PIDs", "au", [BigInt(pid)])] : [])]);
      this.#isStarted = true;
      // On v1, systemd makes directories only for the controllers that it knows.
      if (!isV2(record))
        applying("linux.cgroupsPath", () => makeDirectories(record, this.#settings, []), "cgroup-failed");
      claim(record, true);
      this.configure(manager, this.#settings, this.#rules, "existing", this.#request.log);
    });
    if (!isV2(record) || !isScope) super.attach(pid);
  }
}

export function chooseUnit(
  request: CgroupRequest,
  mounts: readonly MountedHierarchy[],
  recordOf: (layout: CgroupLayout) => CgroupRecord,
): NewCgroup {
  const ofUser = usesUserManager(request.rootless);
  const {
    unit: name,
    slice,
    path,
  } = placeUnit(request.config.linux.cgroupsPath, request.id, ofUser ? "user.slice" : "system.slice");
  const bus = busAddress(ofUser);
  if (ofUser && mounts.some(({ controllers }) => controllers.length > 0)) {
    throw new BuncError("unsupported", "the systemd cgroup manager needs cgroup v2 to serve an ordinary user");
  }
  const managerCgroup = talking("find the manager's cgroup", () => {
    using manager = new Manager(bus);
    return manager.ownCgroup();
  });
  // The system's manager is at the top of what is mounted, even in a container that sees the host's paths.
  const layout = layOut(mounts, ({ mountPoint }) => mountPoint + (ofUser ? managerCgroup : "") + path);
  requireEmpty(layout);
  const unit = { name, bus, ofUser, cgroup: managerCgroup + path };
  return new NewSystemdCgroup({ ...recordOf(layout), unit }, unit, slice, request);
}
