//! What the front end asks for. Each type mirrors the one of the same name in `src/plan/types.ts`, which documents it.

pub const Text = [:0]const u8;

pub fn Setting(comptime T: type) type {
    return struct { field: Text, value: T };
}

pub const ProcWrite = struct { field: Text, path: Text, value: Text };
pub const Rlimit = struct { field: Text, resource: u32, soft: u64, hard: u64 };
pub const Join = struct { field: Text, flag: u32, after_fork: bool };
pub const Identity = struct { uid: u32, gid: u32 };

pub const Entry = struct {
    writes: []const ProcWrite,
    keep_procfs: bool,
    rlimits: []const Rlimit,
    affinity: ?Setting([]const u16),
    joins: []const Join,
    rootfs: ?Setting(Text),
    create: Setting(u32),
    time_offsets: ?ProcWrite,
    non_dumpable: bool,
    setup_user: ?Identity,
    timed: ?bool,
    changes_container: ?bool,
};

pub const Capabilities = struct { bounding: u64, effective: u64, inheritable: u64, permitted: u64, ambient: u64 };
pub const Scheduler = struct { policy: u32, flags: u32, nice: i32, priority: i32, runtime: u64, deadline: u64, period: u64 };
pub const MemoryPolicy = struct { mode: u32, nodes: []const u16 };
pub const Filter = struct { program: Text, flags: u32, cookie: ?u64 };
pub const WindowSize = struct { rows: u16, columns: u16 };
pub const Terminal = struct { existing: ?Text, size: ?WindowSize };

pub const Process = struct {
    args: Setting([]const Text),
    env: []const Text,
    home_from_passwd: bool,
    cwd: Setting(Text),
    user: Setting(Identity),
    groups: ?Setting([]const u32),
    umask: u32,
    capabilities: Setting(Capabilities),
    rlimits: []const Rlimit,
    no_new_privileges: bool,
    inspectable: bool,
    terminal: ?Setting(Terminal),
    keyring: ?Setting(Text),
    affinity: ?Setting([]const u16),
    scheduler: ?Setting(Scheduler),
    io_priority: ?Setting(u32),
    personality: ?Setting(u32),
    memory_policy: ?Setting(MemoryPolicy),
    filter: ?Setting(Filter),
    subreaper: ?bool,
    die_with_parent: ?bool,
    traced: ?struct { inspectable: bool },
    supervised: ?bool,
};

pub const Attributes = struct { set: u32, clear: u32 };
pub const Propagation = struct { type: u32, recursive: bool };
pub const Parameter = struct { key: Text, value: ?Text };

pub const Bind = struct {
    path: Text,
    in_root: bool,
    recursive: bool,
    idmap: bool,
    no_follow: bool,
    copy_symlink: bool,
    must_be_procfs: bool,
    clear_if_unlocked: u32,
};

pub const Filesystem = struct {
    type: Text,
    parameters: []const Parameter,
    inherit_mode: bool,
    copy_up: bool,
    fallback: ?Text,
    root_label: ?Text,
};

pub const LegacyFilesystem = struct { type: Text, source: Text, data: Text };

pub const Overlay = struct { scratch: []const Parameter, parameters: []const Parameter };

pub const Source = union(enum) {
    bind: Bind,
    filesystem: Filesystem,
    legacy: LegacyFilesystem,
    remount: []const Parameter,
    symlink: Text,
    overlay: Overlay,
};

pub const Mount = struct {
    field: Text,
    destination: Text,
    source: Source,
    follow: enum { all, leading, none },
    attributes: Attributes,
    recursive_attributes: Attributes,
    read_only_later: bool,
    propagation: []const Propagation,
};

pub const Device = struct {
    field: Text,
    path: Text,
    mode: u32,
    major: u32,
    minor: u32,
    owner: Identity,
    bind: bool,
    replace: bool,
};

pub const Link = struct { field: Text, path: Text, target: Text, replace: bool };

pub const Rootfs = struct {
    field: Text,
    method: enum { pivot, move, chroot },
    host_propagation: ?u32,
    initial_propagation: u32,
    final_propagation: ?Setting(Propagation),
    read_only: bool,
    hidden: []const Text,
};

pub const Hook = struct { field: Text, path: Text, args: []const Text, env: ?[]const Text, timeout_seconds: ?u32 };

pub const Container = struct {
    rootfs: Rootfs,
    mounts: []const Mount,
    devices: []const Device,
    links: []const Link,
    hostname: ?Setting(Text),
    domainname: ?Setting(Text),
    pause_when_mounted: bool,
    create_hooks: []const Hook,
    start_hooks: []const Hook,
    hook_state: Text,
    writes: []const ProcWrite,
    readonly_paths: []const Setting(Text),
    masked_paths: []const Setting(Text),
    mask_parameters: []const Parameter,
    process: Process,
};

pub const Exec = struct { chroot: ?Text, process: Process };

pub const FileId = struct { device: u64, inode: u64 };
pub const Unmount = struct { field: Text, path: Text, root: ?FileId };
pub const AddedDevice = struct { device: Device, source: Text };
pub const ChangeStep = union(enum) { mount: Mount, unmount: Unmount, add_device: AddedDevice, remove_device: Device };
pub const Change = struct { host_propagation: ?u32, steps: []const ChangeStep };
