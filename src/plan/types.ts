/**
 * A plan is plain data with every name resolved to the kernel's numbers. `zig-init/plan.zig` mirrors these types.
 * Each step has the config `field` that it came from, which the init gives back if the step fails.
 */

/** A 64-bit unsigned integer, in decimal. */
export type U64 = string;

export interface Setting<T> {
  field: string;
  value: T;
}

export interface ProcWrite {
  field: string;
  /** Relative to the root of a private procfs. */
  path: string;
  value: string;
}

export interface Rlimit {
  field: string;
  resource: number;
  soft: U64;
  hard: U64;
}

/** A namespace to join. Its descriptor comes with the message, in the same order. */
export interface Join {
  field: string;
  flag: number;
  afterFork: boolean;
}

export interface Identity {
  uid: number;
  gid: number;
}

/** How the init gets from the host into the container's namespaces. */
export interface Entry {
  /** Made first, with the caller's privileges. */
  writes: ProcWrite[];
  /** Whether `Container.writes` will need procfs. */
  keepProcfs: boolean;
  /** Hard limits to raise while that is still allowed. */
  rlimits: Rlimit[];
  affinity?: Setting<number[]>;
  joins: Join[];
  /** Present for a new container, absent for `exec`. */
  rootfs?: Setting<string>;
  /** `CLONE_NEW*` flags. */
  create: Setting<number>;
  timeOffsets?: ProcWrite;
  /** Make the process non-dumpable before the container can see it. */
  nonDumpable: boolean;
  /** Who to be, in a user namespace, until the process's own user is set. */
  setupUser?: Identity;
  /** Report the duration of each step. */
  timed?: boolean;
  /** A `Change` follows, and no fork. */
  changesContainer?: boolean;
}

export type CapabilitySets = Record<"bounding" | "effective" | "inheritable" | "permitted" | "ambient", U64>;

export interface Scheduler {
  policy: number;
  flags: number;
  nice: number;
  priority: number;
  runtime: U64;
  deadline: U64;
  period: U64;
}

export interface Filter {
  /** The BPF instructions, in base64. */
  program: string;
  /** For seccomp(2). They include `SECCOMP_NEW_LISTENER` if a rule has `SCMP_ACT_NOTIFY`. */
  flags: number;
  /** Of a filter that notifies its denials. It lets the init hand the listener over, whatever the profile denies. */
  cookie?: U64;
}

export interface Terminal {
  /** A pty slave on the host. If absent, the init makes a pty and sends the master back. */
  existing?: string;
  size?: { rows: number; columns: number };
}

export interface Process {
  args: Setting<string[]>;
  env: string[];
  /** Add `HOME` to `env` from the container's passwd file. */
  homeFromPasswd: boolean;
  cwd: Setting<string>;
  user: Setting<Identity>;
  /** If absent, the caller's groups are kept. */
  groups?: Setting<number[]>;
  umask: number;
  capabilities: Setting<CapabilitySets>;
  rlimits: Rlimit[];
  noNewPrivileges: boolean;
  /** Make the process dumpable once it has its final credentials. */
  inspectable: boolean;
  terminal?: Setting<Terminal>;
  /** The name of a session keyring to join. */
  keyring?: Setting<string>;
  /** CPU numbers. None means all that the cgroup allows. */
  affinity?: Setting<number[]>;
  scheduler?: Setting<Scheduler>;
  ioPriority?: Setting<number>;
  personality?: Setting<number>;
  memoryPolicy?: Setting<{ mode: number; nodes: number[] }>;
  filter?: Setting<Filter>;
  /** Have the process adopt its descendants when their parents exit. */
  subreaper?: boolean;
  /** Have the kernel kill the process when the front end dies. */
  dieWithParent?: boolean;
  /** Wait for a tracer to attach. One that lacks `CAP_SYS_PTRACE` needs the process to be dumpable meanwhile. */
  traced?: { inspectable: boolean };
  /** Stay, and run the program as a child. With no arguments there is no program. */
  supervised?: boolean;
}

/** `MOUNT_ATTR_*` bits. */
export interface Attributes {
  set: number;
  clear: number;
}

export interface Propagation {
  type: number;
  recursive: boolean;
}

export interface Parameter {
  key: string;
  value?: string;
}

export interface Bind {
  path: string;
  /** `path` is inside the container's root, where earlier mounts may have changed it. */
  inRoot: boolean;
  recursive: boolean;
  /** Have the front end map the ids of the detached mount. */
  idmap: boolean;
  /** Take a source that is a symbolic link as it is. */
  noFollow: boolean;
  /** If the source is a symbolic link, make the same link instead of a mount. */
  copySymlink: boolean;
  mustBeProcfs: boolean;
  /** Attributes of the source to drop, unless a user namespace has locked them. */
  clearIfUnlocked: number;
}

export interface Filesystem {
  type: string;
  parameters: Parameter[];
  /** Give the new root the mode of the directory that it covers. */
  inheritMode: boolean;
  copyUp: boolean;
  /** A host directory to bind instead, if the filesystem may not be mounted here. */
  fallback?: string;
  /** An SELinux label for the root directory of a filesystem that takes none as a parameter. */
  rootLabel?: string;
}

export type Source =
  | { bind: Bind }
  | { filesystem: Filesystem }
  /** For `mount(2)`, which takes longer values than `fsconfig(2)`. */
  | { legacy: { type: string; source: string; data: string } }
  | { remount: Parameter[] }
  | { symlink: string }
  /** Over what is at the destination. `scratch` is for the tmpfs that takes the writes. */
  | { overlay: { scratch: Parameter[]; parameters: Parameter[] } };

export interface Mount {
  field: string;
  destination: string;
  source: Source;
  /** Which symbolic links in the destination are followed. Only with `none` may it be in /proc. */
  follow: "all" | "leading" | "none";
  attributes: Attributes;
  recursiveAttributes: Attributes;
  /** Make it read-only only after all mount points and devices exist. */
  readOnlyLater: boolean;
  propagation: Propagation[];
}

export interface Device {
  field: string;
  path: string;
  /** File type and permissions. */
  mode: number;
  major: number;
  minor: number;
  owner: Identity;
  /** Bind the host's node, since one made in a user namespace would not work. */
  bind: boolean;
  /** A different file at the path is replaced. Otherwise it is kept, with a warning. */
  replace: boolean;
}

export interface Link {
  field: string;
  path: string;
  target: string;
  /** A file at the path that is no link is replaced, rather than kept. */
  replace: boolean;
}

export interface Rootfs {
  field: string;
  method: "pivot" | "move" | "chroot";
  /** For all of the host's mounts, in the new mount namespace. If absent they stay as they are. */
  hostPropagation?: number;
  /** For the root mount, during set-up. */
  initialPropagation: number;
  finalPropagation?: Setting<Propagation>;
  readOnly: boolean;
  /** Host mounts to take away, with the method `move`. */
  hidden: string[];
}

export interface Hook {
  field: string;
  path: string;
  args: string[];
  /** If absent, none before the process is prepared and the process's after. */
  env?: string[];
  timeoutSeconds?: number;
}

/** Everything about a new container after the fork. */
export interface Container {
  rootfs: Rootfs;
  mounts: Mount[];
  devices: Device[];
  links: Link[];
  hostname?: Setting<string>;
  domainname?: Setting<string>;
  /** Tell the front end when the mounts are made, and wait for it. */
  pauseWhenMounted: boolean;
  createHooks: Hook[];
  startHooks: Hook[];
  /** The state for the hooks' stdin, cut off before the value of `pid`. */
  hookState: string;
  /** Sysctls and security labels. */
  writes: ProcWrite[];
  readonlyPaths: Setting<string>[];
  maskedPaths: Setting<string>[];
  /** For the tmpfs that masks directories. */
  maskParameters: Parameter[];
  process: Process;
}

/** Everything about a process of `exec` after the fork. */
export interface Exec {
  /** The root directory of a container that has no mount namespace. */
  chroot?: string;
  process: Process;
}

export interface FileId {
  device: U64;
  inode: U64;
}

export type ChangeStep =
  | { mount: Mount }
  /** With the root of the mount, if it is one that was added. */
  | { unmount: { field: string; path: string; root?: FileId } }
  /** `source` is the host's node. */
  | { addDevice: { device: Device; source: string } }
  | { removeDevice: Device };

/** What is to be added to a running container, or removed from it. */
export interface Change {
  /** As in `Rootfs`. */
  hostPropagation?: number;
  steps: ChangeStep[];
}
