//! Runs a program under a seccomp filter that refuses system calls, as a hardened caller or an older kernel would.
//!
//! Usage: `deny FIRST[,LAST[,INDEX,BITS]] ERRNO|kill PATH [ARGUMENT]...`
//!
//! The calls with those numbers are refused if their argument at INDEX has all of BITS.
const std = @import("std");
const linux = std.os.linux;

pub const std_options: std.Options = .{ .enable_segfault_handler = false, .keep_sigpipe = true };

const Instruction = extern struct { code: u16, if_true: u8 = 0, if_false: u8 = 0, operand: u32 };
const Program = extern struct { length: u16, instructions: [*]const Instruction };

pub fn main() !void {
    const args = std.os.argv;
    var fields = std.mem.splitScalar(u8, std.mem.span(args[1]), ',');
    const first = try std.fmt.parseInt(u32, fields.first(), 10);
    const last = if (fields.next()) |field| try std.fmt.parseInt(u32, field, 10) else first;
    const index = try std.fmt.parseInt(u32, fields.next() orelse "0", 10);
    const bits = try std.fmt.parseInt(u32, fields.next() orelse "0", 10);
    const answer = std.mem.span(args[2]);
    const ret = linux.SECCOMP.RET;
    const action = if (std.mem.eql(u8, answer, "kill")) ret.KILL_PROCESS else ret.ERRNO | try std.fmt.parseInt(u32, answer, 10);
    const load_word, const mask, const give = .{ 0x20, 0x54, 0x06 };
    const jump_if_equal, const jump_if_above, const jump_if_at_least = .{ 0x15, 0x25, 0x35 };
    const instructions = [_]Instruction{
        .{ .code = load_word, .operand = 0 },
        .{ .code = jump_if_at_least, .if_false = 5, .operand = first },
        .{ .code = jump_if_above, .if_true = 4, .operand = last },
        .{ .code = load_word, .operand = @offsetOf(linux.SECCOMP.data, "arg0") + 8 * index },
        .{ .code = mask, .operand = bits },
        .{ .code = jump_if_equal, .if_false = 1, .operand = bits },
        .{ .code = give, .operand = action },
        .{ .code = give, .operand = ret.ALLOW },
    };
    const program: Program = .{ .length = instructions.len, .instructions = &instructions };
    if (linux.seccomp(linux.SECCOMP.SET_MODE_FILTER, 0, &program) != 0) return error.NoFilter;
    return std.posix.execveZ(args[3], @ptrCast(args[3..].ptr), @ptrCast(std.os.environ.ptr));
}
