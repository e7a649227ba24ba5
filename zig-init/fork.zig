//! Making the container's process: the first in its pid namespace, in its cgroup, and a child of the front end.
const std = @import("std");
const linux = std.os.linux;
const channel = @import("channel.zig");
const failure = @import("failure.zig");
const namespaces = @import("namespaces.zig");
const plan = @import("plan.zig");
const steps = @import("steps.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;

/// `struct clone_args`
const CloneArgs = extern struct { flags: u64, unused: [9]u64 = @splat(0), cgroup: u64 };

/// A new process that has neither run nor died by then is frozen or stopped.
const birth_timeout_seconds = 1;

const Attempt = union(enum) { refused, killed: u32, forked: u32 };

/// Returns in the new process only, with the v1 `tasks` files that it has yet to write.
pub fn intoCgroup(create: plan.Setting(u32)) Error![]const Fd {
    failure.at("");
    const request = try channel.receive(.fork);
    steps.skipWait();
    const directory = if (request.body.into_directory) request.fds[0] else null;
    defer if (directory) |fd| fd.close();

    // A pid namespace ends with its first process, so each attempt makes its own.
    const flags = linux.CLONE.PARENT | (create.value & linux.CLONE.NEWPID);
    const attempt: Attempt = if (directory) |fd| try cloneInto(fd, flags) else .refused;
    // If that did not work, the front end moves the process before it sends any more work.
    const pid = if (attempt == .forked) attempt.forked else try clone(flags, create.field);
    if (pid == 0) return request.fds[@intFromBool(directory != null)..];

    steps.done("fork");
    try channel.send(.{ .forked = .{
        .pid = pid,
        .in_cgroup = directory == null or attempt == .forked,
        .killed_pid = if (attempt == .killed) attempt.killed else 0,
    } }, null);
    sys.exit(0);
}

fn clone(flags: u32, namespaces_field: plan.Text) Error!u32 {
    const result = sys.call(.clone, .{flags | linux.SIG.CHLD});
    if (flags & linux.CLONE.NEWPID != 0 and result.errno() != .AGAIN and result.errno() != .NOMEM) {
        failure.at(namespaces_field);
        try namespaces.checkCreated(result);
        failure.at("");
    }
    return @intCast(try result.count("fork", ""));
}

/// Some kernels, such as Debian 12's, kill the new process if `cgroup.kill` has been written more or less often in its
/// cgroup than in its parent's. So it has to show that it runs.
fn cloneInto(directory: Fd, flags: u32) Error!Attempt {
    const reader, const writer = try sys.pipe();
    defer reader.close();

    const args: CloneArgs = .{ .flags = @as(u64, flags) | linux.CLONE.INTO_CGROUP, .cgroup = @intCast(directory.number) };
    const result = sys.call(.clone3, .{ &args, @sizeOf(CloneArgs) });
    if (result.value == 0) try writer.writeAll("1", "");
    writer.close();
    if (!result.ok()) return .refused;
    const pid: u32 = @intCast(result.value);
    if (pid == 0) return .{ .forked = 0 };

    var waited: linux.pollfd = .{ .fd = reader.number, .events = linux.POLL.IN, .revents = 0 };
    var timeout: linux.timespec = .{ .sec = birth_timeout_seconds, .nsec = 0 };
    try sys.call(.ppoll, .{ &waited, 1, &timeout }).check("poll", "");
    return if (waited.revents == linux.POLL.HUP) .{ .killed = pid } else .{ .forked = pid };
}

/// Moving only the calling thread spares the lock that makes a move by pid slow.
pub fn joinTaskFiles(files: []const Fd) Error!void {
    failure.at("");
    for (files) |file| {
        try sys.call(.write, .{ file, "0", 1 }).check("join", "the cgroup");
        file.close();
    }
}
