//! Installing a filter that the front end has compiled.
const std = @import("std");
const linux = std.os.linux;
const channel = @import("channel.zig");
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;

const instruction_bytes = 8;

/// `struct sock_fprog`
const Program = extern struct { count: u16, instructions: [*]const u8 };

/// Adds a filter that fails every call with the cookie, so that it is of no use to a program that finds it.
fn revoke(cookie: u64) Error!void {
    const Instruction = extern struct { opcode: u16, skip_if_true: u8 = 0, skip_if_false: u8 = 0, operand: u32 };
    const load, const if_equal, const give = .{ 0x20, 0x15, 0x06 };
    const last_argument = 56;
    const instructions = [_]Instruction{
        .{ .opcode = load, .operand = last_argument },
        .{ .opcode = if_equal, .skip_if_false = 3, .operand = @truncate(cookie) },
        .{ .opcode = load, .operand = last_argument + 4 },
        .{ .opcode = if_equal, .skip_if_false = 1, .operand = @truncate(cookie >> 32) },
        .{ .opcode = give, .operand = linux.SECCOMP.RET.ERRNO | @as(u32, @intFromEnum(linux.E.NOSYS)) },
        .{ .opcode = give, .operand = linux.SECCOMP.RET.ALLOW },
    };
    const program: Program = .{ .count = instructions.len, .instructions = @ptrCast(&instructions) };
    const flags = linux.SECCOMP.FILTER_FLAG.SPEC_ALLOW;
    try sys.call(.seccomp, .{ linux.SECCOMP.SET_MODE_FILTER, flags, &program, 0, 0, cookie }).check("install", "the filter");
    channel.cookie = 0;
}

pub const Filter = struct {
    field: plan.Text,
    instructions: []const u8,
    flags: u32,
    cookie: ?u64,

    pub fn decode(filter: plan.Setting(plan.Filter)) Error!Filter {
        failure.at(filter.field);
        const base64 = std.base64.standard.Decoder;
        const size = base64.calcSizeForSlice(filter.value.program) catch return failure.raise("decode", "the filter", .BADMSG);
        const instructions = try memory.alloc(u8, size);
        base64.decode(instructions, filter.value.program) catch return failure.raise("decode", "the filter", .BADMSG);
        return .{ .field = filter.field, .instructions = instructions, .flags = filter.value.flags, .cookie = filter.value.cookie };
    }

    pub fn install(self: Filter) Error!void {
        failure.at(self.field);
        const program: Program = .{
            .count = std.math.lossyCast(u16, self.instructions.len / instruction_bytes),
            .instructions = self.instructions.ptr,
        };
        if (self.cookie != null) _ = try channel.ask(.{ .stderr = .{} }, .{ .number = 2 });
        const result = sys.call(.seccomp, .{ linux.SECCOMP.SET_MODE_FILTER, self.flags, &program });
        const listener = try result.fd("install", "the filter");
        if (self.flags & linux.SECCOMP.FILTER_FLAG.NEW_LISTENER == 0) return;

        if (self.cookie) |cookie| {
            // `execve` closes the listener. A `close` here might be reported as one of the program's denials.
            channel.cookie = cookie;
            try channel.send(.{ .denials = .{} }, listener);
            try channel.awaitByte();
            return revoke(cookie);
        }
        // The front end takes the descriptor itself: a `sendmsg` here could wait on the very agent that needs it.
        try channel.send(.{ .listener = .{ .fd = @intCast(listener.number) } }, null);
        try channel.awaitByte();
        listener.close();
    }
};
