import type { CgroupLayout } from "../cgroup/cgroup.ts";
import { mountContextType } from "../config/annotations.ts";
import { mappingsOf, type MountMappings } from "../config/mount-mappings.ts";
import { isIdmapped } from "../config/mount-rules.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Config, Mount as ConfigMount } from "../config/schema.ts";
import { MountAttribute, Propagation } from "../linux/mount-options.ts";
import { cleanPath, isWithin, resolveFrom } from "../linux/paths.ts";
import { formatData, type MountOptions, parseMountOptions } from "./mount-options.ts";
import type { Bind, Filesystem, Mount, Parameter, Source } from "./types.ts";

export interface MountHost {
  bundle: string;
  rootfs: string;
  cgroup: CgroupLayout;
}

/** A planned mount, with the config's mount that it is part of. */
export interface PlannedMount {
  plan: Mount;
  origin: ConfigMount;
  /** Of an idmapped mount. If they are empty, it takes the container's. */
  mappings?: MountMappings;
}

const { RDONLY, NOSUID, NODEV, NOEXEC, NOSYMFOLLOW } = MountAttribute;

/** SELinux policy labels these by itself, and their superblocks may be the host's. */
const SELF_LABELLED = ["proc", "sysfs", "mqueue", "cgroup", "cgroup2"];

/** `fsconfig` takes 255 bytes, which is at least this many UTF-16 units. */
const SAFE_VALUE_LENGTH = 85;

export function labelParameters(config: Config): Parameter[] {
  return config.linux.mountLabel ? [{ key: mountContextType(config), value: config.linux.mountLabel }] : [];
}

function bindOf(path: string, changes: Partial<Bind> = {}): Source {
  const plain = {
    inRoot: false,
    recursive: false,
    idmap: false,
    noFollow: false,
    copySymlink: false,
    mustBeProcfs: false,
  };
  return { bind: { path, ...plain, clearIfUnlocked: 0, ...changes } };
}

function filesystemOf(type: string, parameters: Parameter[], changes: Partial<Filesystem> = {}): Source {
  return { filesystem: { type, parameters, inheritMode: false, copyUp: false, ...changes } };
}

/** What the container calls a clean host path, if that is in its root. */
function insideRoot(rootfs: string, path: string): string | undefined {
  return rootfs !== "/" && isWithin(rootfs, path) ? path.slice(rootfs.length) || "/" : undefined;
}

function planBind(base: Mount, mount: ConfigMount, options: MountOptions, host: MountHost): Mount {
  const path = resolveFrom(host.bundle, mount.source ?? "");
  const inside = path.includes("/..") ? undefined : insideRoot(host.rootfs, cleanPath(path));
  const source = bindOf(inside ?? path, {
    inRoot: inside !== undefined,
    recursive: options.bind!.recursive,
    idmap: isIdmapped(mount),
    noFollow: options.copySymlink || options.sourceNoFollow,
    copySymlink: options.copySymlink,
    mustBeProcfs: base.destination === "/proc",
    // As with `mount -o remount,bind`: with no flag the source's are kept, and with any flag only those given.
    clearIfUnlocked: options.hasFlags ? (RDONLY | NOSUID | NODEV | NOEXEC | NOSYMFOLLOW) & ~options.attributes.set : 0,
  });
  return { ...base, source, follow: options.destinationNoFollow && base.follow === "all" ? "leading" : base.follow };
}

/** The masks must find the kernel's files where the config put them, whatever links the image has. */
function kernelFilesystemLinks({ destination, follow }: Mount): Mount["follow"] {
  return follow === "none" || isWithin("/sys", destination) ? "none" : "leading";
}

function planFilesystem(base: Mount, mount: ConfigMount, options: MountOptions, config: Config): Mount {
  const type = mount.type!;
  const given = (key: string): boolean => options.parameters.some((parameter) => parameter.key === key);
  const label =
    SELF_LABELLED.includes(type) || given("context") || given(mountContextType(config)) ? [] : labelParameters(config);
  const parameters = [...options.parameters, ...label];
  const isReadOnly = (base.attributes.set & RDONLY) !== 0;
  const common = type === "proc" || type === "sysfs" ? { ...base, follow: kernelFilesystemLinks(base) } : base;
  const source = mount.source || type;
  const mounted = (flags: Parameter[], changes?: Partial<Filesystem>): Mount => ({
    ...common,
    source: filesystemOf(type, [{ key: "source", value: source }, ...flags, ...parameters], changes),
  });

  if (type === "tmpfs") return deferReadOnly(mounted([], { inheritMode: !given("mode"), copyUp: options.copyUp }));
  // An IPC namespace's queues are mounted from its birth, too early for `context`. The host's keep their label.
  if (type === "mqueue" && config.linux.mountLabel && namespaceMode(config, "ipc") !== "inherited") {
    return deferReadOnly(mounted([], { rootLabel: config.linux.mountLabel }));
  }
  // Before Linux 6.5, overlayfs takes an escaped comma only from `mount(2)`.
  const needsLegacy = (value: string): boolean => value.length > SAFE_VALUE_LENGTH || value.includes("\\,");
  if ([source, ...parameters.map(({ value = "" }) => value)].some(needsLegacy)) {
    return { ...common, source: { legacy: { type, source, data: formatData(parameters) } } };
  }
  return base.destination === "/dev" ? deferReadOnly(mounted([])) : mounted(isReadOnly ? [{ key: "ro" }] : []);
}

/** For a mount that starts empty and has mount points or devices still to be made in it. */
function deferReadOnly(mount: Mount): Mount {
  const { set, clear } = mount.attributes;
  return { ...mount, attributes: { set: set & ~RDONLY, clear }, readOnlyLater: (set & RDONLY) !== 0 };
}

/** Engines ask for the type `cgroup` whatever the host has, and expect to see the container's own cgroups. */
function planCgroup(base: Mount, config: Config, { hierarchies, unified }: CgroupLayout): Mount[] {
  const hasNamespace = namespaceMode(config, "cgroup") !== "inherited";
  const name = (value: string): Parameter => ({ key: "source", value });
  if (hierarchies.length === 0) {
    // Mounting cgroup2 from the host's cgroup namespace would reset the host's options, such as nsdelegate.
    const source = hasNamespace
      ? filesystemOf("cgroup2", [name("cgroup")], { fallback: unified })
      : bindOf("/sys/fs/cgroup");
    return [{ ...base, source }];
  }

  const top = filesystemOf("tmpfs", [name("tmpfs"), { key: "mode", value: "755" }, ...labelParameters(config)]);
  // As with runc, what is made here has these flags whatever the options say.
  const always = NOSUID | NODEV | NOEXEC;
  const made = { ...base, attributes: { set: base.attributes.set | always, clear: base.attributes.clear & ~always } };
  const mounts = [deferReadOnly({ ...made, source: top, recursiveAttributes: { set: 0, clear: 0 } })];
  for (const { name: directoryName, controllers, directory } of hierarchies) {
    const parameters = [
      name(directoryName === "systemd" ? "systemd" : "cgroup"),
      ...parseMountOptions(controllers).parameters,
    ];
    const source = hasNamespace ? filesystemOf("cgroup", parameters, { fallback: directory }) : bindOf(directory);
    mounts.push({ ...(hasNamespace ? made : base), destination: `${base.destination}/${directoryName}`, source });
    for (const alias of directoryName.includes(",") ? directoryName.split(",") : []) {
      mounts.push({ ...base, destination: `${base.destination}/${alias}`, source: { symlink: directoryName } });
    }
  }
  if (base.recursiveAttributes.set & RDONLY) mounts[0]!.readOnlyLater = true;
  return mounts;
}

function planMount(mount: ConfigMount, index: number, config: Config, host: MountHost): Mount[] {
  const options = parseMountOptions(mount.options);
  const spelled = cleanPath(mount.destination);
  // runc takes a destination that starts with the host's path of the root as meaning the rest of it.
  const destination = insideRoot(host.rootfs, spelled) ?? spelled;
  const base: Mount = {
    field: `mounts[${index}] (${destination})`,
    destination,
    source: { remount: [] },
    follow: isWithin("/proc", spelled) ? "none" : "all",
    attributes: options.attributes,
    recursiveAttributes: options.recursiveAttributes,
    readOnlyLater: false,
    propagation: options.propagation,
  };
  if (options.remount) return [{ ...base, source: { remount: options.bind ? [] : options.parameters } }];
  if (options.bind) return [planBind(base, mount, options, host)];
  const isHostsCgroup = mount.type === "cgroup2" ? host.cgroup.hierarchies.length === 0 : mount.type === "cgroup";
  return isHostsCgroup ? planCgroup(base, config, host.cgroup) : [planFilesystem(base, mount, options, config)];
}

export function planMounts(config: Config, host: MountHost): PlannedMount[] {
  const planned = config.mounts.flatMap((origin, index) =>
    planMount(origin, index, config, host).map((plan) => ({
      plan,
      origin,
      mappings: isIdmapped(origin) ? mappingsOf(origin, config) : undefined,
    })),
  );
  if (namespaceMode(config, "mount") === "inherited") {
    // Here a bind is a peer of its source, so a later mount under it would appear on the host too, and stay.
    const slave = { type: Propagation.slave, recursive: true };
    for (const { plan } of planned) if ("bind" in plan.source) plan.propagation = [slave, ...plan.propagation];
  }
  return planned;
}
