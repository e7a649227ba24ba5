//! The kernel's descriptor-based mount calls.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;

pub const Attribute = struct {
    pub const read_only = 0x1;
    pub const nosuid = 0x2;
    pub const nodev = 0x4;
    pub const noexec = 0x8;
    pub const access_times = 0xf0;
    pub const nosymfollow = 0x200000;
};

const at_recursive = 0x8000;
const open_tree_cloexec: u32 = @bitCast(linux.O{ .CLOEXEC = true });
const Command = enum(u32) { set_flag = 0, set_string = 1, create = 6, reconfigure = 7 };

/// A detached mount of a new filesystem.
pub fn create(filesystem: plan.Text, parameters: []const plan.Parameter, attributes: u32) Error!Fd {
    const cloexec = 1;
    const context = try sys.call(.fsopen, .{ filesystem, cloexec }).fd("mount", filesystem);
    defer context.close();
    try configure(context, parameters, .create, filesystem);
    const result = sys.call(.fsmount, .{ context, cloexec, attributes });
    return result.fd("mount", filesystem) catch |err| withKernelMessage(err, context);
}

/// Changes the parameters of the filesystem that is mounted at `mount`.
pub fn reconfigure(mount: Fd, parameters: []const plan.Parameter, subject: []const u8) Error!void {
    const cloexec_and_empty_path = 0x1 | 0x8;
    const context = try sys.call(.fspick, .{ mount, "", cloexec_and_empty_path }).fd("remount", subject);
    defer context.close();
    try configure(context, parameters, .reconfigure, subject);
}

fn configure(context: Fd, parameters: []const plan.Parameter, last: Command, subject: []const u8) Error!void {
    for (parameters) |parameter| {
        const result = if (parameter.value) |value|
            sys.call(.fsconfig, .{ context, Command.set_string, parameter.key, value })
        else
            sys.call(.fsconfig, .{ context, Command.set_flag, parameter.key });
        result.check("set option", parameter.key) catch |err| return withKernelMessage(err, context);
    }
    sys.call(.fsconfig, .{ context, last }).check("mount", subject) catch |err| return withKernelMessage(err, context);
}

/// A filesystem says what it disliked in its context's log, as in "e tmpfs: Bad value for 'size'".
fn withKernelMessage(raised: Error, context: Fd) Error {
    const buffer = try memory.alloc(u8, 512);
    const result = sys.call(.read, .{ context, buffer, buffer.len });
    if (!result.ok() or result.value < 2) return raised;
    return failure.explain(raised, std.mem.trimEnd(u8, buffer[2..result.value], "\n"));
}

/// A handle on a path of the host. Unlike `open` with `O_PATH`, this sets off an automount there, as `mount(2)` does.
pub fn openSource(path: plan.Text, no_follow: bool) sys.Result {
    return sys.call(.open_tree, .{ Fd.cwd, path, open_tree_cloexec | @as(u32, if (no_follow) linux.AT.SYMLINK_NOFOLLOW else 0) });
}

/// A detached bind mount of `source`.
pub fn clone(source: Fd, recursive: bool, subject: []const u8) Error!Fd {
    const open_tree_clone = 1;
    const flags = open_tree_clone | open_tree_cloexec | linux.AT.EMPTY_PATH | @as(u32, if (recursive) at_recursive else 0);
    return sys.call(.open_tree, .{ source, "", flags }).fd("bind", subject);
}

pub fn attach(mount: Fd, target: Fd, subject: []const u8) Error!void {
    const both_empty_paths = 0x04 | 0x40;
    try sys.call(.move_mount, .{ mount, "", target, "", both_empty_paths }).check("mount on", subject);
}

fn change(mount: Fd, attributes: plan.Attributes, propagation: u32, recursive: bool) sys.Result {
    const request = [4]u64{ attributes.set, attributes.clear, propagation, 0 };
    const flags = linux.AT.EMPTY_PATH | @as(u32, if (recursive) at_recursive else 0);
    return sys.call(.mount_setattr, .{ mount, "", flags, &request, @sizeOf(@TypeOf(request)) });
}

pub fn setAttributes(mount: Fd, attributes: plan.Attributes, recursive: bool) sys.Result {
    if (attributes.set == 0 and attributes.clear == 0) return .{ .value = 0 };
    return change(mount, attributes, 0, recursive);
}

pub fn makeReadOnly(mount: Fd, subject: []const u8) Error!void {
    try setAttributes(mount, .{ .set = Attribute.read_only, .clear = 0 }, false).check("make read-only", subject);
}

pub fn setPropagation(mount: Fd, propagation: plan.Propagation, subject: []const u8) Error!void {
    const result = change(mount, .{ .set = 0, .clear = 0 }, propagation.type, propagation.recursive);
    try result.check("set the propagation of", subject);
}
