//! Entering namespaces. Most are entered before the fork, a pid namespace is made by it, and the rest come after.
const std = @import("std");
const linux = std.os.linux;
const channel = @import("channel.zig");
const credentials = @import("credentials.zig");
const failure = @import("failure.zig");
const plan = @import("plan.zig");
const procfs = @import("procfs.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;

/// A new cgroup namespace is rooted where its maker is, and a new IPC namespace's queues belong to its maker.
const created_after_fork: u32 = linux.CLONE.NEWCGROUP | linux.CLONE.NEWIPC;

pub fn enterBeforeFork(entry: plan.Entry, handles: []const Fd) Error!void {
    if (entry.joins.len > 0 and !needsOwnProcFiles(entry)) try credentials.setInspectable(false);
    try joinAll(entry.joins, handles);
    if (entry.rootfs) |rootfs| {
        // The working directory is carried into a new mount namespace, and needs no more searching by a mapped user.
        failure.at(rootfs.field);
        try sys.call(.chdir, .{rootfs.value}).check("chdir", rootfs.value);
    }

    failure.at(entry.create.field);
    // The user namespace comes first and is mapped at once, so that it owns the others and their files have an owner.
    if (entry.create.value & linux.CLONE.NEWUSER != 0) {
        sys.call(.unshare, .{linux.CLONE.NEWUSER}).check("create", "a user namespace") catch |err|
            return failure.explain(err, "see user.max_user_namespaces, and any security policy that the caller is under");
        _ = try channel.ask(.{ .map_ids = .{} }, null);
    }
    try create(entry.create.value & ~(created_after_fork | linux.CLONE.NEWUSER | linux.CLONE.NEWPID));
    if (entry.create.value & linux.CLONE.NEWNET != 0) try raiseLoopback();
    // The offsets are fixed as soon as a process is in the namespace.
    if (entry.time_offsets) |offsets| try procfs.write(&.{offsets});
}

/// Root in a joined user namespace could otherwise trace this process, which still has the host's ids and root.
/// But once it cannot be inspected its files in /proc are root's, and an ordinary user must write to some of them.
fn needsOwnProcFiles(entry: plan.Entry) bool {
    const writes_there = entry.create.value & linux.CLONE.NEWUSER != 0 or entry.time_offsets != null;
    return writes_there and sys.call(.geteuid, .{}).value != 0;
}

pub fn enterAfterFork(entry: plan.Entry, handles: []const Fd) Error!void {
    for (entry.joins, handles) |join, handle| if (join.after_fork) try joinOne(join, handle);
    failure.at(entry.create.field);
    try create(entry.create.value & created_after_fork);
}

fn create(flags: u32) Error!void {
    if (flags != 0) try checkCreated(sys.call(.unshare, .{flags}));
}

pub fn checkCreated(result: sys.Result) Error!void {
    result.check("create", "namespaces") catch |err| {
        if (result.errno() != .PERM) return err;
        return failure.explain(err, "a caller without CAP_SYS_ADMIN needs a user namespace, as `bunc spec --rootless` writes");
    };
}

/// A namespace may belong to the host's user namespace or to the one being joined, so each is tried on both sides.
fn joinAll(joins: []const plan.Join, handles: []const Fd) Error!void {
    var joined: u32 = 0;
    for (joins, handles) |join, handle| {
        if (join.after_fork or join.flag == linux.CLONE.NEWUSER) continue;
        if (sys.call(.setns, .{ handle, join.flag }).ok()) {
            joined |= join.flag;
            handle.close();
        }
    }
    for (joins, handles) |join, handle| if (join.flag == linux.CLONE.NEWUSER) try joinOne(join, handle);
    for (joins, handles) |join, handle| {
        if (!join.after_fork and join.flag & (joined | linux.CLONE.NEWUSER) == 0) try joinOne(join, handle);
    }
}

fn joinOne(join: plan.Join, handle: Fd) Error!void {
    failure.at(join.field);
    try sys.call(.setns, .{ handle, join.flag }).check("join", "the namespace");
    handle.close();
}

fn raiseLoopback() Error!void {
    const flags = linux.SOCK.DGRAM | linux.SOCK.CLOEXEC;
    const socket = try sys.call(.socket, .{ linux.AF.UNIX, flags, 0 }).fd("bring up", "lo");
    defer socket.close();
    var request = std.mem.zeroes(linux.ifreq);
    request.ifrn.name[0..2].* = "lo".*;
    request.ifru.flags = .{ .UP = true };
    try sys.call(.ioctl, .{ socket, linux.SIOCSIFFLAGS, &request }).check("bring up", "lo");
}

pub fn setNames(container: plan.Container) Error!void {
    if (container.hostname) |name| {
        failure.at(name.field);
        try sys.call(.sethostname, .{ name.value, name.value.len }).check("set", name.value);
    }
    if (container.domainname) |name| {
        failure.at(name.field);
        try sys.call(.setdomainname, .{ name.value, name.value.len }).check("set", name.value);
    }
}
