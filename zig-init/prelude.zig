//! The few instructions that run before Bun's, at the entry point of bunc's executable. They check that Bun can run here,
//! and record what Bun is about to change of the caller's state. They read no arguments, and decide nothing about a container.
//!
//! `scripts/executable/prelude.ts` puts this into the executable, and `src/linux/prelude.ts` reads the record.
const builtin = @import("builtin");
const std = @import("std");
const linux = std.os.linux;

pub const panic = std.debug.FullPanic(reportPanic);

/// The executable has room for only one more segment, which cannot be writable. So the record has a page at a fixed place.
const record: *Record = @ptrFromInt(0x2000_0000);

const Handler = *const fn (i32, *const linux.siginfo_t, ?*anyopaque) callconv(.c) void;

const Record = extern struct {
    init_address: [*]const u8,
    init_length: u64,
    signal_handler: Handler,
    file_limit: linux.rlimit,
    address_space_limit: linux.rlimit,
    /// The lowest descriptors that the caller left closed. Whatever has such a number later is Bun's or bunc's.
    closed_fds: [32]u32,
    /// By signal, the action of Bun's that `handleSignal` has taken the place of.
    replaced_actions: [32]extern struct { handler: Handler, rest: [3]u64 },
};

comptime {
    std.debug.assert(@offsetOf(Record, "file_limit") == 24 and @offsetOf(Record, "replaced_actions") == 184);
}

/// `prelude.ld` leaves room for this, and the build fills it in.
extern const bun: extern struct {
    entry: usize,
    /// Where Bun keeps the address of the C library's `getrlimit`.
    getrlimit_slot: *usize,
    /// The addresses that the executable is loaded between.
    start: usize,
    end: usize,
};

const init = @embedFile("bunc-init");

const mib = 1 << 20;
/// Bun keeps half a MiB of the stack in reserve, and throws at once if the limit is no higher.
const stack_bytes = 2 * mib;
const least_address_space_bytes = 240 * mib;
const least_files = 8;
const least_data_bytes = 96 * mib;
/// What the executable and the C library map, which counts as address space but not as data.
const code_bytes = 40 * mib;

/// The loader leaves a function in a register and the arguments on the stack. Bun's entry point must get both unchanged.
pub export fn _start() callconv(.naked) noreturn {
    switch (builtin.cpu.arch) {
        .x86_64 => asm volatile (
            \\ mov %%rdx, %%rbx
            \\ call prepare
            \\ mov %%rbx, %%rdx
            \\ jmp *%%rax
        ),
        .aarch64 => asm volatile (
            \\ mov x19, x0
            \\ bl prepare
            \\ mov x16, x0
            \\ mov x0, x19
            \\ mov x30, #0
            \\ br x16
        ),
        else => @compileError("bunc runs on x86-64 and AArch64"),
    }
}

/// Returns Bun's entry point.
export fn prepare() usize {
    if (builtin.cpu.arch == .x86_64) requireNehalem();
    readInLargeFolios();

    if (mapAt(@intFromPtr(record), @sizeOf(Record), .replace) != .SUCCESS) fail("cannot map a page of memory");
    record.init_address = init;
    record.init_length = init.len;
    record.signal_handler = handleSignal;
    record.file_limit = limitOf(.NOFILE);
    if (record.file_limit.max < least_files) fail("RLIMIT_NOFILE (ulimit -n) is too low: bunc needs some 30 descriptors");
    record.address_space_limit = limitOf(.AS);
    fitMemoryLimits(record.address_space_limit);
    if (limitOf(.STACK).cur < stack_bytes) extendStack();

    var number: u32 = 0;
    for (&record.closed_fds) |*closed| {
        while (linux.E.init(linux.fcntl(@intCast(number), linux.F.GETFD, 0)) == .SUCCESS) number += 1;
        closed.* = number;
        number += 1;
    }
    return bun.entry;
}

/// Bun is built for x86-64-v2, and would die of SIGILL.
fn requireNehalem() void {
    const sse3_ssse3_cx16_sse41_sse42_popcnt = 1 << 0 | 1 << 9 | 1 << 13 | 1 << 19 | 1 << 20 | 1 << 23;
    var leaf: u32 = 1;
    var features: u32 = undefined;
    asm volatile ("cpuid"
        : [leaf] "+{eax}" (leaf),
          [features] "={ecx}" (features),
        :
        : .{ .ebx = true, .edx = true });
    if (~features & sse3_ssse3_cx16_sse41_sse42_popcnt == 0) return;
    fail("this processor is too old: bunc needs x86-64-v2 (SSE4.2 and POPCNT), as in Intel's Nehalem and AMD's Bulldozer; " ++
        "in a virtual machine, choose the CPU type \"host\"");
}

/// Mapping and unmapping Bun's code a page at a time takes a quarter of a short command. So the run that has to read the
/// executable from the disk asks for large folios, which then serve every later run.
fn readInLargeFolios() void {
    var usage: linux.rusage = undefined;
    if (linux.getrusage(linux.rusage.SELF, &usage) != 0 or usage.majflt == 0) return;
    _ = linux.madvise(@ptrFromInt(bun.start), bun.end - bun.start, linux.MADV.HUGEPAGE);
    // Bun maps the compiled program, which comes last, a second time, and that mapping would not have the advice.
    for (1..4) |index| _ = @as(*const volatile u8, @ptrFromInt(bun.end - index * 2 * mib + mib)).*;
}

fn limitOf(resource: linux.rlimit_resource) linux.rlimit {
    var limit: linux.rlimit = .{ .cur = linux.RLIM.INFINITY, .max = linux.RLIM.INFINITY };
    _ = linux.getrlimit(resource, &limit);
    return limit;
}

fn mapAt(address: usize, length: usize, if_taken: enum { replace, fail }) linux.E {
    const flags: linux.MAP = .{ .TYPE = .PRIVATE, .ANONYMOUS = true, .FIXED = if_taken == .replace, .FIXED_NOREPLACE = if_taken == .fail };
    return .init(linux.mmap(@ptrFromInt(address), length, linux.PROT.READ | linux.PROT.WRITE, flags, -1, 0));
}

/// Bun fits its heap to the limit on address space, but aborts when it meets the one on data. So the first is lowered to
/// match the second.
fn fitMemoryLimits(address_space: linux.rlimit) void {
    const data = limitOf(.DATA).cur;
    if (address_space.cur < least_address_space_bytes) fail("RLIMIT_AS (ulimit -v) is too low: bunc needs 240 MiB of address space");
    if (data < least_data_bytes) fail("RLIMIT_DATA (ulimit -d) is too low: bunc needs 96 MiB");
    const fitted = @max(data +| code_bytes, least_address_space_bytes);
    if (fitted < address_space.cur) _ = linux.setrlimit(.AS, &.{ .cur = fitted, .max = address_space.max });
}

/// The limit may be a hard one. It stops the stack from growing, but not from running on into memory that is mapped right
/// below it. Bun is then told of the larger size, and the real limit stays for the container to inherit.
fn extendStack() void {
    bun.getrlimit_slot.* = @intFromPtr(&limitForBun);
    const smallest_page_bytes = 4096;
    var end = std.mem.alignBackward(usize, @frameAddress(), smallest_page_bytes);
    for (0..stack_bytes / smallest_page_bytes) |_| {
        if (mapAt(end - stack_bytes, stack_bytes, .fail) == .SUCCESS) return;
        end -= smallest_page_bytes;
    }
    fail("RLIMIT_STACK (ulimit -s) is too low: bunc needs 2 MiB");
}

/// Takes the place of `getrlimit`.
fn limitForBun(resource: linux.rlimit_resource, limit: *linux.rlimit) callconv(.c) c_int {
    limit.* = limitOf(resource);
    if (resource == .STACK) limit.cur = @max(limit.cur, stack_bytes);
    return 0;
}

/// For the signals that Bun handles itself, which therefore cannot be blocked. One that another process has sent is queued
/// again as the last real-time signal, with its own number in `si_errno`.
fn handleSignal(signal: i32, info: *const linux.siginfo_t, context: ?*anyopaque) callconv(.c) void {
    const self = linux.getpid();
    if (info.code > 0 or info.fields.common.first.piduid.pid == self) {
        return record.replaced_actions[@intCast(signal)].handler(signal, info, context);
    }
    const si_queue = -1;
    const sigrtmax = 64;
    var queued = info.*;
    queued.errno = signal;
    queued.code = si_queue;
    _ = linux.syscall3(.rt_sigqueueinfo, @intCast(self), sigrtmax, @intFromPtr(&queued));
}

fn fail(comptime message: []const u8) noreturn {
    const line = "bunc: " ++ message ++ "\n";
    _ = linux.write(2, line, line.len);
    linux.exit_group(1);
}

fn reportPanic(_: []const u8, _: ?usize) noreturn {
    fail("internal error in the prelude");
}
