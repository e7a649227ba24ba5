//! The socket to the front end. Every wait here ends the init if the front end has gone.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const json = @import("json.zig");
const memory = @import("memory.zig");
const protocol = @import("protocol.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;

const max_fds = 64;

/// A `struct cmsghdr` with its descriptors.
const Rights = extern struct {
    length: usize,
    level: i32 = linux.SOL.SOCKET,
    type: i32 = 1, // SCM_RIGHTS
    fds: [max_fds]i32 = undefined,

    const header_bytes = @offsetOf(Rights, "fds");
};

pub var socket: Fd = .{ .number = -1 };

/// A filter that has this cookie lets `sendmsg`, `read` and `seccomp` through when it is their unused last argument.
pub var cookie: u64 = 0;

/// Static, so that reporting a failure needs no call but `write`: memory may be short, or a filter in force.
var outgoing: [32 * 1024]u8 = undefined;

const Tag = std.meta.Tag(protocol.Request);

pub fn Message(comptime tag: Tag) type {
    return struct { body: @FieldType(protocol.Request, @tagName(tag)), fds: []const Fd };
}

pub fn receive(comptime tag: Tag) Error!Message(tag) {
    const request, const fds = try receiveAny();
    if (request != tag) return failure.refuse("receive", @tagName(tag), "another message came");
    return .{ .body = @field(request, @tagName(tag)), .fds = fds };
}

noinline fn receiveAny() Error!struct { protocol.Request, []const Fd } {
    var prefix: [4]u8 = undefined;
    var rights: Rights = .{ .length = 0 };
    var vector: std.posix.iovec = .{ .base = &prefix, .len = prefix.len };
    var header = std.mem.zeroInit(linux.msghdr, .{ .iov = @as(*[1]std.posix.iovec, &vector), .iovlen = 1 });
    header.control = &rights;
    header.controllen = @sizeOf(Rights);
    const count = try sys.call(.recvmsg, .{ socket, &header, linux.MSG.CMSG_CLOEXEC }).count("receive", "");
    if (header.flags & linux.MSG.CTRUNC != 0) return failure.raise("receive", "descriptors", .MFILE);
    try readExactly(prefix[count..]);

    const fds = try memory.alloc(Fd, (rights.length -| Rights.header_bytes) / @sizeOf(i32));
    for (fds, rights.fds[0..fds.len]) |*fd, number| fd.* = .{ .number = number };

    const length = std.mem.readInt(u32, &prefix, .little);
    if (length > protocol.max_message_bytes) return failure.raise("receive", "", .MSGSIZE);
    const text = try memory.alloc(u8, length);
    try readExactly(text);
    const request = json.decode(protocol.Request, memory.arena, text) catch |err| return switch (err) {
        error.OutOfMemory => memory.exhausted(),
        error.Malformed => failure.raise("receive", "", .BADMSG),
    };
    return .{ request, fds };
}

fn readExactly(buffer: []u8) Error!void {
    var rest = buffer;
    while (rest.len > 0) {
        const count = try sys.call(.read, .{ socket, rest, rest.len, 0, 0, cookie }).count("receive", "");
        if (count == 0) return failure.raise("receive", "", .CONNRESET);
        rest = rest[count..];
    }
}

/// Waits for one byte, with no call but `read`. Nothing more can be assumed to pass a seccomp filter.
pub fn awaitByte() Error!void {
    var byte: [1]u8 = undefined;
    try readExactly(&byte);
}

pub noinline fn send(event: protocol.Event, fd: ?Fd) Error!void {
    var body: std.Io.Writer = .fixed(outgoing[4..]);
    json.encode(&body, event) catch return failure.raise("send", "", .MSGSIZE);
    std.mem.writeInt(u32, outgoing[0..4], @intCast(body.end), .little);
    var frame: []const u8 = outgoing[0 .. 4 + body.end];
    if (fd) |attached| {
        var rights: Rights = .{ .length = Rights.header_bytes + @sizeOf(i32) };
        rights.fds[0] = attached.number;
        const vector: [1]std.posix.iovec_const = .{.{ .base = frame.ptr, .len = frame.len }};
        var header = std.mem.zeroInit(linux.msghdr_const, .{ .iov = &vector, .iovlen = 1 });
        header.control = &rights;
        header.controllen = @intCast(rights.length);
        frame = frame[try sys.call(.sendmsg, .{ socket, &header, 0, 0, 0, cookie }).count("send", "")..];
    }
    try socket.writeAll(frame, "");
}

/// Keeps this process, and so its mounts, in being until the front end reads on. It sends more than a socket holds,
/// since `write` is the only call that blocks and that a seccomp filter is known to let through.
pub fn holdStill() void {
    const padding_bytes = 1 << 20;
    for (0..padding_bytes / outgoing.len) |_| socket.writeAll(&outgoing, "") catch return;
}

/// Waits to be told how to exit, with no call but `read`: a byte for the status, and then the text for stderr.
pub fn awaitExit() ?struct { status: u8, message: []const u8 } {
    const count = sys.call(.read, .{ socket, &outgoing, outgoing.len }).count("receive", "") catch return null;
    return if (count == 0) null else .{ .status = outgoing[0], .message = outgoing[1..count] };
}

/// Sends an event and waits until the front end has dealt with it. Returns the descriptors of the reply.
pub fn ask(event: protocol.Event, fd: ?Fd) Error![]const Fd {
    try send(event, fd);
    return (try receive(.proceed)).fds;
}

pub fn warn(field: []const u8, reason: []const u8) Error!void {
    _ = try ask(.{ .warning = .{ .field = failure.clip(field), .reason = reason } }, null);
}

/// Waits for `start`, on a connection to `listener` if there is one. From then on the init outlives the front end.
pub fn awaitStart(listener: ?Fd) Error!void {
    const listening = listener orelse {
        _ = try receive(.start);
        return;
    };
    defer listening.close();
    while (true) {
        socket.close();
        socket = try sys.call(.accept4, .{ listening, 0, 0, linux.SOCK.CLOEXEC }).fd("accept", "");
        // A `start` that was killed before it spoke leaves the container as it was.
        _ = receive(.start) catch continue;
        return;
    }
}
