/** The part of a new container's plan that comes after the fork. */
import { hookLabel } from "../config/hooks.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Process as ConfigProcess } from "../config/process.ts";
import type { Config } from "../config/schema.ts";
import { sysctlPath } from "../config/sysctl.ts";
import { quote } from "../errors.ts";
import { Propagation } from "../linux/mount-options.ts";
import { planDevices } from "./devices.ts";
import { setupIdentity } from "./entry.ts";
import { parseMountOptions } from "./mount-options.ts";
import { labelParameters } from "./mounts.ts";
import { planLabelWrites, planProcess, type ProcessHost, setting } from "./process.ts";
import type { Container, Hook, Mount, Rootfs, Setting } from "./types.ts";

export interface ContainerHost extends ProcessHost {
  /** Whether the caller itself is in a user namespace. */
  inUserNamespace: boolean;
  /** With `--no-pivot`: where the host has a whole procfs or sysfs mounted. */
  noPivot?: { hidden: string[] };
  /** Whether the kernel has /proc/kcore, for /dev/core to point to. */
  hasKcore?: boolean;
  pauseWhenMounted: boolean;
  /** The container's state as hooks get it, less `pid`. */
  hookState: object;
}

/** A container without a process can never start. With no arguments, the init looks for no program. */
function placeholderProcess(config: Config): ConfigProcess {
  return {
    terminal: false,
    user: { ...setupIdentity(config), additionalGids: [] },
    args: [],
    env: ["HOME=/"],
    cwd: "/",
  };
}

function rootPropagation({ linux }: Config): Mount["propagation"][number] | undefined {
  return parseMountOptions([linux.rootfsPropagation ?? ""]).propagation[0];
}

export function planHostPropagation(config: Config): number | undefined {
  const wanted = rootPropagation(config);
  // A shared root is how an engine asks that a shared volume stay a peer of the host's mount.
  if (namespaceMode(config, "mount") === "inherited" || wanted?.type === Propagation.shared) return undefined;
  return wanted?.type === Propagation.private && wanted.recursive ? Propagation.private : Propagation.slave;
}

function planRootfs(config: Config, host: ContainerHost): Rootfs {
  const wanted = rootPropagation(config);
  const hasNamespace = namespaceMode(config, "mount") !== "inherited";
  return {
    field: "root.path",
    method: !hasNamespace ? "chroot" : host.noPivot ? "move" : "pivot",
    hostPropagation: planHostPropagation(config),
    initialPropagation: wanted?.type === Propagation.slave ? Propagation.slave : Propagation.private,
    // Made private again at the end, the root would undo what each mount asked for itself.
    finalPropagation: setting("linux.rootfsPropagation", wanted?.type === Propagation.private ? undefined : wanted),
    readOnly: config.root.readonly,
    hidden: host.noPivot?.hidden ?? [],
  };
}

function planHooks(config: Config, kind: "createContainer" | "startContainer"): Hook[] {
  return (config.hooks?.[kind] ?? []).map(({ path, args, env, timeout }, index) => ({
    field: hookLabel(kind, index, path),
    path,
    args: args?.length ? args : [path],
    env: env?.length ? env : undefined,
    timeoutSeconds: timeout,
  }));
}

function planPaths(config: Config, key: "maskedPaths" | "readonlyPaths"): Setting<string>[] {
  return config.linux[key].map((path, index) => ({ field: `linux.${key}[${index}]`, value: path }));
}

export function planContainer(config: Config, mounts: Mount[], host: ContainerHost): Container {
  const process = config.process ?? placeholderProcess(config);
  const inUserNamespace = host.inUserNamespace || namespaceMode(config, "user") !== "inherited";
  const sysctls = Object.entries(config.linux.sysctl ?? {}).map(([name, value]) => ({
    field: `linux.sysctl[${quote(name)}]`,
    path: `sys/${sysctlPath(name)}`,
    value,
  }));
  const [createHooks, startHooks] = [planHooks(config, "createContainer"), planHooks(config, "startContainer")];
  return {
    rootfs: planRootfs(config, host),
    mounts,
    ...planDevices(config.linux.devices, mounts, setupIdentity(config), inUserNamespace, host.hasKcore),
    hostname: setting("hostname", config.hostname || undefined),
    domainname: setting("domainname", config.domainname || undefined),
    pauseWhenMounted: host.pauseWhenMounted,
    createHooks,
    startHooks,
    hookState:
      createHooks.length + startHooks.length > 0 ? `${JSON.stringify(host.hookState).slice(0, -1)},"pid":` : "",
    writes: [...sysctls, ...planLabelWrites(process)],
    readonlyPaths: planPaths(config, "readonlyPaths"),
    maskedPaths: planPaths(config, "maskedPaths"),
    maskParameters: [{ key: "source", value: "tmpfs" }, { key: "ro" }, ...labelParameters(config)],
    process: planProcess(process, config, host),
  };
}
