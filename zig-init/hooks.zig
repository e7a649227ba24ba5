//! The hooks that run in the container's namespaces.
const std = @import("std");
const linux = std.os.linux;
const channel = @import("channel.zig");
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;

/// `state` is the JSON for stdin up to the value of `pid`, which the spec wants as the container sees it.
pub fn runAll(hooks: []const plan.Hook, state: plan.Text, default_env: Pointers) Error!void {
    for (hooks) |hook| {
        failure.at(hook.field);
        const env = if (hook.env) |own| try memory.pointers(own, null) else default_env;
        try run(hook, env, try memory.concat(&.{ state, try memory.number(sys.call(.getpid, .{}).value, 10), "}" }));
    }
}

fn run(hook: plan.Hook, env: Pointers, state: []const u8) Error!void {
    const input = try sys.call(.memfd_create, .{ "state", linux.MFD.CLOEXEC }).fd("memfd_create", "");
    defer input.close();
    try input.writeAll(state, "the state");
    try sys.call(.lseek, .{ input, 0, linux.SEEK.SET }).check("rewind", "the state");
    const output, const output_end = try sys.pipe();
    defer output.close();
    defer output_end.close();
    const errors, const errors_end = try sys.pipe();
    defer errors.close();

    const args = try memory.pointers(hook.args, null);
    const pid = try sys.call(.clone, .{linux.SIG.CHLD}).count("fork", "");
    if (pid == 0) {
        const errno = execute(hook.path, args, env, .{ input, output_end, output_end }, errors_end);
        _ = sys.call(.write, .{ errors_end, &errno, @sizeOf(linux.E) });
        sys.exit(127);
    }
    errors_end.close();
    var errno: linux.E = .SUCCESS;
    _ = sys.call(.read, .{ errors, &errno, @sizeOf(linux.E) });

    var tail: Tail = .{ .buffer = try memory.alloc(u8, 2 * Tail.keep_bytes) };
    const finished = try watch(pid, output, &tail, hook.timeout_seconds);
    if (!finished) _ = sys.call(.kill, .{ pid, linux.SIG.KILL });
    var status: u32 = 0;
    try sys.call(.wait4, .{ pid, &status, 0, 0 }).check("wait for", hook.path);

    if (errno != .SUCCESS) return failure.raise("exec", hook.path, errno);
    if (finished and status == 0) return;
    const field = failure.clip(hook.field);
    failure.report = .{ .hook_failed = .{ .field = field, .wait_status = status, .timed_out = !finished, .output = tail.text() } };
    return error.Failed;
}

const Pointers = [*]const ?[*:0]const u8;

fn execute(path: plan.Text, args: Pointers, env: Pointers, stdio: [3]Fd, spared: Fd) linux.E {
    for (stdio, 0..) |fd, number| {
        const result = sys.call(.dup3, .{ fd, number, 0 });
        if (!result.ok()) return result.errno();
    }
    sys.closeFrom(3, spared) catch return @enumFromInt(failure.report.failed.errno);
    return sys.call(.execve, .{ path, args, env }).errno();
}

/// Collects output until the hook exits. Returns false if its time ran out or the front end went away.
fn watch(pid: usize, output: Fd, tail: *Tail, timeout_seconds: ?u32) Error!bool {
    const process = try sys.call(.pidfd_open, .{ pid, 0 }).fd("pidfd_open", "");
    defer process.close();
    // The kernel counts this down across calls.
    var remaining: linux.timespec = .{ .sec = timeout_seconds orelse std.math.maxInt(i32), .nsec = 0 };
    var exited = false;
    while (remaining.sec != 0 or remaining.nsec != 0) {
        var fds: [3]linux.pollfd = undefined;
        // The kernel looks at these in order, so an exit is never seen without the output before it.
        for (&fds, [_]Fd{ process, output, channel.socket }) |*entry, fd| {
            entry.* = .{ .fd = fd.number, .events = linux.POLL.IN, .revents = 0 };
        }
        try sys.call(.ppoll, .{ &fds, fds.len, &remaining, 0, 0 }).check("poll", "");
        exited = fds[0].revents != 0;
        if (fds[1].revents != 0) try tail.drain(output);
        if (exited or fds[2].revents != 0) break;
    }
    return exited;
}

/// The end of a hook's output.
const Tail = struct {
    const keep_bytes = 1024;

    buffer: []u8,
    length: usize = 0,

    /// Reads what is in the pipe now, and no more: a daemon that the hook left may never stop writing.
    fn drain(self: *Tail, source: Fd) Error!void {
        var waiting: u32 = 0;
        try sys.call(.ioctl, .{ source, linux.T.FIONREAD, &waiting }).check("read", "the output");
        while (waiting > 0) {
            const kept = self.text();
            std.mem.copyForwards(u8, self.buffer, kept);
            const room = self.buffer[kept.len..];
            const count = try sys.call(.read, .{ source, room, @min(room.len, waiting) }).count("read", "the output");
            self.length = kept.len + count;
            waiting -= @intCast(count);
        }
    }

    fn text(self: Tail) []const u8 {
        return self.buffer[self.length -| keep_bytes..self.length];
    }
};
