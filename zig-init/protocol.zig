//! The messages on the socket to the front end. `src/init/protocol.ts` has the other side, and `docs/architecture.md` the diagram.
const plan = @import("plan.zig");

pub const max_message_bytes = 64 << 20;

pub const Request = union(enum) {
    enter: plan.Entry,
    fork: struct { into_directory: bool },
    create: plan.Container,
    exec: plan.Exec,
    change: plan.Change,
    proceed: struct {},
    start: struct {},
};

pub const Failure = struct {
    field: []const u8,
    action: []const u8,
    subject: []const u8,
    errno: u32,
    detail: []const u8,
};

pub const Event = union(enum) {
    map_ids: struct {},
    forked: struct { pid: u32, in_cgroup: bool, killed_pid: u32 },
    open_source: struct { mount: u32 },
    idmap: struct { mount: u32 },
    warning: struct { field: []const u8, reason: []const u8 },
    terminal: struct { name: []const u8 },
    mounted: struct {},
    changed: plan.FileId,
    ready: struct {},
    listener: struct { fd: u32 },
    stderr: struct {},
    denials: struct {},
    trace: struct {},
    step: struct { name: []const u8, microseconds: u32 },
    failed: Failure,
    hook_failed: struct { field: []const u8, wait_status: u32, timed_out: bool, output: []const u8 },
};
