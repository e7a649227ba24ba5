//! The descriptors that the process is to keep: stdio, and those of `--preserve-fds`.
const linux = @import("std").os.linux;
const failure = @import("failure.zig");
const sys = @import("sys.zig");
const Error = failure.Error;

/// Those below `first_private` may have gaps. A file of the host's that the init opened in one would escape
/// `sys.closeFrom`, so each gap gets a descriptor that leads nowhere, until `execve` closes it.
pub fn fillGaps(first_private: u32) Error!void {
    for (3..first_private) |_| {
        const filler = try sys.call(.eventfd2, .{ 0, linux.EFD.CLOEXEC }).fd("eventfd", "");
        if (filler.number >= first_private) return filler.close();
    }
}

pub fn replaceStdio(streams: []const sys.Fd) Error!void {
    for (streams, 0..) |stream, number| {
        try sys.call(.dup3, .{ stream, number, 0 }).check("redirect", "stdio");
        stream.close();
    }
}
