/** The config of a `run` that has none: the one that `spec` writes, made stricter, since nobody has read it beforehand. */
import { Errno } from "../linux/errno.ts";
import { NAMESPACES } from "../linux/namespaces.ts";
import { isWithin } from "../linux/paths.ts";
import { IS_ARM64 } from "../linux/syscall.ts";
import { defaultConfig } from "./default.ts";

export interface DraftMount {
  destination: string;
  type?: string;
  source: string;
  options?: string[];
}

export interface Standalone {
  rootfs: string;
  writable: boolean;
  /** They come before the usual ones. */
  mounts: DraftMount[];
  /** The options of a tmpfs on /tmp, if there is to be one. */
  tmpOptions?: string[];
  /** Where the host has mounts in the root filesystem, as paths in the container. */
  submounts: string[];
  /** The caller's `TERM`, if the container is to have a terminal. */
  terminal?: string;
  hasHostNetwork: boolean;
  /** An ordinary user's own ids, and those that they are to have in the container. */
  rootless?: { uid: number; gid: number; inside: { uid: number; gid: number } };
}

/** As much of the default config as is changed here. */
interface Draft {
  root: { path: string; readonly: boolean };
  process: { terminal: boolean; env: string[] };
  mounts: DraftMount[];
  linux: {
    namespaces: { type: string }[];
    uidMappings?: { containerID: number }[];
    gidMappings?: { containerID: number }[];
    readonlyPaths: string[];
    seccomp?: object;
  };
}

/** What needs no capability, and yet opens much of the kernel or is shared with the host. */
function seccompProfile(): object {
  const [action, newUser] = ["SCMP_ACT_ERRNO", NAMESPACES.user.flag];
  const makesUserNamespace = { index: 0, op: "SCMP_CMP_MASKED_EQ", value: newUser, valueTwo: newUser };
  const architectures = IS_ARM64 ? ["AARCH64", "ARM"] : ["X86_64", "X86", "X32"];
  return {
    defaultAction: "SCMP_ACT_ALLOW",
    architectures: architectures.map((name) => `SCMP_ARCH_${name}`),
    syscalls: [
      { names: ["add_key", "bpf", "keyctl", "perf_event_open", "request_key", "userfaultfd"], action },
      { names: ["clone", "unshare"], action, args: [makesUserNamespace] },
      // A filter cannot see the flags of `clone3`. With this errno, programs fall back on older calls.
      { names: ["clone3", "io_uring_enter", "io_uring_register", "io_uring_setup"], action, errnoRet: Errno.ENOSYS },
    ],
  };
}

export function standaloneConfig(wanted: Standalone): object {
  const { rootfs, writable, tmpOptions, submounts, terminal, rootless } = wanted;
  const config = defaultConfig(true, rootless) as Draft;
  const { process, mounts, linux } = config;
  config.root = { path: rootfs, readonly: !writable };
  process.terminal = terminal !== undefined;
  process.env = process.env.filter((entry) => !entry.startsWith("TERM="));
  if (terminal) process.env.push(`TERM=${terminal}`);
  linux.seccomp = seccompProfile();

  if (rootless) {
    linux.uidMappings![0]!.containerID = rootless.inside.uid;
    linux.gidMappings![0]!.containerID = rootless.inside.gid;
  }
  if (rootless && !wanted.hasHostNetwork) {
    linux.namespaces.push({ type: "network" });
    const sysfs = { type: "sysfs", source: "sysfs", options: ["nosuid", "noexec", "nodev", "ro"] };
    Object.assign(
      mounts.find(({ destination }) => destination === "/sys")!,
      sysfs,
    );
  }
  if (tmpOptions) {
    mounts.push({
      destination: "/tmp",
      type: "tmpfs",
      source: "tmpfs",
      options: ["nosuid", "nodev", "mode=1777", ...tmpOptions],
    });
  }
  // `root.readonly` covers only the root's own mount.
  const inView = submounts.filter((path) => !mounts.some(({ destination }) => isWithin(destination, path)));
  if (!writable) linux.readonlyPaths.push(...new Set(inView));
  mounts.unshift(...wanted.mounts);
  return config;
}
