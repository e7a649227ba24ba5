//! `run --init`: staying as the first process of the pid namespace, with the program as a child. The kernel keeps most
//! signals from a first process, even those that it sends itself, and leaves it the orphans to reap.
//!
//! All of this runs under the seccomp filter, since the program may be able to trace its parent.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const sys = @import("sys.zig");
const Error = failure.Error;

const all_signals: u64 = std.math.maxInt(u64);

/// Returns in the child only. With no program there is none, and this process waits until a signal asks it to end.
pub fn start(has_program: bool) Error!void {
    failure.at("--init");
    var mask: u64 = 0;
    try sys.call(.rt_sigprocmask, .{ linux.SIG.SETMASK, &all_signals, &mask, 8 }).check("block", "signals");
    const reader, const writer = try sys.pipe();

    const child = if (has_program) try sys.call(.clone, .{linux.SIG.CHLD}).count("fork", "") else null;
    if (child != 0) {
        try sys.closeFrom(3, null);
        supervise(child);
    }

    // The program must not run while its parent still has the channel, or a seccomp listener.
    writer.close();
    var byte: u8 = undefined;
    try sys.call(.read, .{ reader, &byte, 1 }).check("wait for", "the init");
    try sys.call(.rt_sigprocmask, .{ linux.SIG.SETMASK, &mask, 0, 8 }).check("unblock", "signals");
}

fn supervise(child: ?usize) noreturn {
    while (true) {
        var info: linux.siginfo_t = undefined;
        const signal = sys.call(.rt_sigtimedwait, .{ &all_signals, &info, 0, 8 });
        if (!signal.ok()) sys.exit(1);
        if (signal.value == linux.SIG.CHLD) reap(child);
        // The terminal signals the program itself. A sender outside the namespace has no pid in it.
        if (info.code > 0 or info.fields.common.first.piduid.pid != 0) continue;
        if (child) |pid| {
            _ = sys.call(.kill, .{ pid, signal.value });
        } else switch (signal.value) {
            linux.SIG.HUP, linux.SIG.INT, linux.SIG.QUIT, linux.SIG.TERM => exitAsKilled(@intCast(signal.value)),
            else => {},
        }
    }
}

fn reap(child: ?usize) void {
    const any_kind = 0x40000000;
    while (true) {
        var status: u32 = 0;
        const reaped = sys.call(.wait4, .{ -1, &status, linux.W.NOHANG | any_kind, 0 });
        if (!reaped.ok() or reaped.value == 0) return;
        if (reaped.value != child) continue;
        if (linux.W.IFEXITED(status)) sys.exit(linux.W.EXITSTATUS(status));
        if (linux.W.IFSIGNALED(status)) exitAsKilled(@intCast(linux.W.TERMSIG(status)));
    }
}

/// This process cannot die of the signal, and the status could be a program's own. Its zombie's name tells them apart.
fn exitAsKilled(signal: u7) noreturn {
    _ = sys.call(.prctl, .{ linux.PR.SET_NAME, "bunc-signalled" });
    sys.exit(128 + @as(u8, signal));
}
