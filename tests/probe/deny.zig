//! Runs a program under a seccomp filter that refuses one system call, as a hardened caller or an older kernel would.
//!
//! Usage: `deny NUMBER ERRNO|kill PATH [ARGUMENT]...`
const std = @import("std");
const linux = std.os.linux;

pub const std_options: std.Options = .{ .enable_segfault_handler = false, .keep_sigpipe = true };

const Instruction = extern struct { code: u16, if_true: u8 = 0, if_false: u8 = 0, operand: u32 };
const Program = extern struct { length: u16, instructions: [*]const Instruction };

pub fn main() !void {
    const args = std.os.argv;
    const number = try std.fmt.parseInt(u32, std.mem.span(args[1]), 10);
    const answer = std.mem.span(args[2]);
    const ret = linux.SECCOMP.RET;
    const action = if (std.mem.eql(u8, answer, "kill")) ret.KILL_PROCESS else ret.ERRNO | try std.fmt.parseInt(u32, answer, 10);
    const load_word, const jump_if_equal, const give = .{ 0x20, 0x15, 0x06 };
    const instructions = [_]Instruction{
        .{ .code = load_word, .operand = 0 },
        .{ .code = jump_if_equal, .if_false = 1, .operand = number },
        .{ .code = give, .operand = action },
        .{ .code = give, .operand = ret.ALLOW },
    };
    const program: Program = .{ .length = instructions.len, .instructions = &instructions };
    if (linux.seccomp(linux.SECCOMP.SET_MODE_FILTER, 0, &program) != 0) return error.NoFilter;
    return std.posix.execveZ(args[3], @ptrCast(args[3..].ptr), @ptrCast(std.os.environ.ptr));
}
