//! Prints what a process sees of its container, for the differential test. Each line is a name, a tab and a value.
//!
//! Usage: `view-probe report FD [stay [UNSHARE_FLAGS]]`, `view-probe hook LOG NAME`, or `view-probe stay`.
const std = @import("std");
const linux = std.os.linux;

pub const std_options: std.Options = .{ .enable_segfault_handler = false, .keep_sigpipe = true };

const Text = [:0]const u8;

const files = [_]Text{
    "/proc/self/status",            "/proc/self/mountinfo",               "/proc/self/cgroup",
    "/proc/self/uid_map",           "/proc/self/gid_map",                 "/proc/self/setgroups",
    "/proc/self/oom_score_adj",     "/proc/self/timens_offsets",          "/proc/self/net/dev",
    "/proc/self/attr/current",      "/proc/sys/kernel/shmmni",            "/proc/sys/kernel/sem",
    "/proc/sys/fs/mqueue/msg_max",  "/proc/sys/net/ipv4/ip_forward",      "/proc/sys/net/ipv4/ping_group_range",
    "/proc/sys/net/core/somaxconn", "/proc/sys/user/max_inotify_watches", "/sys/class/net/lo/flags",
};

const v1_files = [_]Text{
    "memory.limit_in_bytes",           "memory.memsw.limit_in_bytes",     "memory.soft_limit_in_bytes",
    "memory.kmem.tcp.limit_in_bytes",  "memory.swappiness",               "memory.oom_control",
    "cpu.shares",                      "cpu.cfs_quota_us",                "cpu.cfs_period_us",
    "cpu.cfs_burst_us",                "cpu.idle",                        "cpu.rt_runtime_us",
    "cpu.rt_period_us",                "cpuset.cpus",                     "cpuset.mems",
    "pids.max",                        "blkio.bfq.weight",                "blkio.throttle.read_bps_device",
    "blkio.throttle.write_bps_device", "blkio.throttle.read_iops_device", "blkio.throttle.write_iops_device",
    "net_cls.classid",                 "hugetlb.2MB.limit_in_bytes",      "rdma.max",
};

const v2_files = [_]Text{
    "memory.max", "memory.swap.max", "memory.low",    "memory.high",     "memory.oom.group", "cpu.weight",
    "cpu.max",    "cpu.max.burst",   "cpu.idle",      "cpuset.cpus",     "cpuset.mems",      "pids.max",
    "io.weight",  "io.max",          "io.bfq.weight", "hugetlb.2MB.max", "rdma.max",         "cgroup.max.depth",
};

var output: [256 * 1024]u8 = undefined;
var out: std.Io.Writer = .fixed(&output);

fn fact(comptime name: []const u8, name_args: anytype, comptime value: []const u8, value_args: anytype) void {
    out.print(name ++ "\t" ++ value ++ "\n", name_args ++ value_args) catch linux.exit(99);
}

/// A result that is an errno comes back as its negative.
fn call(comptime name: linux.SYS, args: anytype) isize {
    var words: [6]usize = @splat(0);
    inline for (args, 0..) |arg, index| words[index] = switch (@typeInfo(@TypeOf(arg))) {
        .pointer => |pointer| @intFromPtr(if (pointer.size == .slice) arg.ptr else arg),
        else => @bitCast(@as(isize, @intCast(arg))),
    };
    return @bitCast(linux.syscall6(name, words[0], words[1], words[2], words[3], words[4], words[5]));
}

fn open(path: Text, flags: linux.O) isize {
    return call(.openat, .{ linux.AT.FDCWD, path, @as(u32, @bitCast(flags)) });
}

fn join(buffer: []u8, comptime format: []const u8, args: anytype) Text {
    return std.fmt.bufPrintZ(buffer, format, args) catch linux.exit(99);
}

/// With "|" for each line end and a space for each tab. It holds until the next call.
fn readAll(fd: isize) []u8 {
    const buffer = &struct {
        var bytes: [64 * 1024]u8 = undefined;
    }.bytes;
    var length: usize = 0;
    while (true) {
        const count = call(.read, .{ fd, buffer[length..], buffer.len - length });
        if (count <= 0) break;
        length += @intCast(count);
    }
    std.mem.replaceScalar(u8, buffer[0..length], '\n', '|');
    std.mem.replaceScalar(u8, buffer[0..length], '\t', ' ');
    return buffer[0..length];
}

fn readFile(path: Text) ?[]u8 {
    const fd = open(path, .{});
    if (fd < 0) return null;
    defer _ = call(.close, .{fd});
    return readAll(fd);
}

fn readLink(path: Text, buffer: []u8) []const u8 {
    return buffer[0..@intCast(@max(0, call(.readlinkat, .{ linux.AT.FDCWD, path, buffer, buffer.len })))];
}

fn status(fd: isize, path: Text) ?linux.Statx {
    var result: linux.Statx = undefined;
    const flags = linux.AT.SYMLINK_NOFOLLOW | linux.AT.EMPTY_PATH;
    return if (call(.statx, .{ fd, path, flags, linux.STATX_BASIC_STATS, &result }) == 0) result else null;
}

fn workingDirectory(buffer: []u8) []const u8 {
    return buffer[0..@intCast(@max(1, call(.getcwd, .{ buffer, buffer.len })) - 1)];
}

fn descriptors() void {
    for (0..32) |fd| {
        const file = status(@intCast(fd), "") orelse continue;
        fact("descriptor {d}", .{fd}, "type {o} mode {d}", .{ file.mode >> 12, call(.fcntl, .{ fd, linux.F.GETFL }) & 3 });
        fact("descriptor {d} owner", .{fd}, "{d}", .{file.uid});
    }
    var size = std.mem.zeroes([4]u16);
    var group: i32 = 0;
    const controls = call(.ioctl, .{ 0, linux.T.IOCGPGRP, &group }) == 0;
    if (call(.ioctl, .{ 0, linux.T.IOCGWINSZ, &size }) == 0) fact("terminal", .{}, "{d}x{d} {}", .{ size[0], size[1], controls });
}

fn process() void {
    var buffer: [4096]u8 = undefined;
    for (std.os.argv, 0..) |arg, index| fact("argument {d}", .{index}, "{s}", .{arg});
    for (std.os.environ, 0..) |entry, index| fact("variable {d}", .{index}, "{s}", .{entry});
    fact("cwd", .{}, "{s}", .{workingDirectory(&buffer)});
    var names: linux.utsname = undefined;
    _ = linux.uname(&names);
    fact("hostname", .{}, "{s}", .{std.mem.sliceTo(&names.nodename, 0)});
    fact("domainname", .{}, "{s}", .{std.mem.sliceTo(&names.domainname, 0)});
    fact("personality", .{}, "{d}", .{call(.personality, .{0xffff_ffff})});
    const pid = call(.getpid, .{});
    fact("session", .{}, "first {} leader {}", .{ pid == 1, call(.getsid, .{0}) == pid });
    for (0..16) |resource| {
        var limit: [2]u64 = @splat(0);
        _ = call(.prlimit64, .{ 0, resource, 0, &limit });
        fact("rlimit {d}", .{resource}, "{d} {d}", .{ limit[0], limit[1] });
    }
    var scheduler = std.mem.zeroes([12]i32);
    _ = call(.sched_getattr, .{ 0, &scheduler, @sizeOf(@TypeOf(scheduler)), 0 });
    fact("scheduler", .{}, "policy {d} flags {d} nice {d} priority {d}", .{ scheduler[1], scheduler[2], scheduler[4], scheduler[5] });
    fact("io priority", .{}, "{d}", .{call(.ioprio_get, .{ 1, 0 })});
    var mode: i32 = 0;
    var nodes = std.mem.zeroes([16]u64);
    _ = call(.get_mempolicy, .{ &mode, &nodes, 1024 });
    fact("memory policy", .{}, "{d} {d}", .{ mode, nodes[0] });
    var death_signal: i32 = 0;
    _ = call(.prctl, .{ @intFromEnum(linux.PR.GET_PDEATHSIG), &death_signal });
    fact("parent-death signal", .{}, "{d}", .{death_signal});
    fact("securebits", .{}, "{d}", .{call(.prctl, .{@intFromEnum(linux.PR.GET_SECUREBITS)})});
    const described = call(.keyctl, .{ 6, -3, &buffer, buffer.len });
    fact("keyring", .{}, "{s}", .{buffer[0..@intCast(@max(1, described) - 1)]});
    for ([_]Text{ "cgroup", "ipc", "mnt", "net", "pid", "time", "user", "uts" }) |name| {
        var path: [64]u8 = undefined;
        fact("namespace {s}", .{name}, "{s}", .{readLink(join(&path, "/proc/self/ns/{s}", .{name}), &buffer)});
    }
}

/// The generated profiles have rules for these. Neither has an effect, and each fails by itself in a known way.
fn filteredCalls() void {
    for ([_][2]usize{ .{ 0, 0 }, .{ 5, 0 }, .{ 5, 7 }, .{ 9, 7 }, .{ 1 << 32, 7 } }) |args| {
        fact("call getitimer {d},{d}", .{ args[0], args[1] }, "{d}", .{call(.getitimer, args)});
    }
    fact("call swapoff", .{}, "{d}", .{call(.swapoff, .{0})});
    fact("call unassigned", .{}, "{d}", .{@as(isize, @bitCast(linux.syscall1(.cachestat, std.math.maxInt(usize))))});
}

fn cgroups() void {
    var buffer: [4096]u8 = undefined;
    for (v1_files) |name| {
        const controller = name[0..std.mem.indexOfScalar(u8, name, '.').?];
        if (readFile(join(&buffer, "/sys/fs/cgroup/{s}/{s}", .{ controller, name }))) |text| fact("cgroup {s}", .{name}, "{s}", .{text});
    }
    const memberships = readFile("/proc/self/cgroup") orelse return;
    const start = std.mem.lastIndexOf(u8, memberships, "0::") orelse return;
    var own_buffer: [1024]u8 = undefined;
    const own = join(&own_buffer, "/sys/fs/cgroup{s}", .{memberships[start + 3 .. memberships.len - 1]});
    for (v2_files) |name| if (readFile(join(&buffer, "{s}/{s}", .{ own, name }))) |text| fact("cgroup {s}", .{name}, "{s}", .{text});
    if (status(linux.AT.FDCWD, join(&buffer, "{s}/cgroup.subtree_control", .{own}))) |file| fact("cgroup owner", .{}, "{d}", .{file.uid});
}

fn isKernelTree(path: Text) bool {
    var filesystem: [16]usize = undefined;
    if (call(.statfs, .{ path, &filesystem }) != 0) return true;
    return std.mem.indexOfScalar(usize, &.{ 0x9fa0, 0x62656572, 0x27e0eb, 0x63677270 }, filesystem[0]) != null;
}

/// `access` asks the device cgroup too, and opens nothing.
fn tree(path: Text, depth: u32) void {
    const file = status(linux.AT.FDCWD, path) orelse return;
    var target: [256]u8 = undefined;
    fact("file {s}", .{path}, "{o} {d}:{d} device {d}:{d} {s}", .{ file.mode, file.uid, file.gid, file.rdev_major, file.rdev_minor, readLink(path, &target) });
    if (file.mode & linux.S.IFMT == linux.S.IFLNK) return;
    const readable = call(.faccessat, .{ linux.AT.FDCWD, path, linux.R_OK });
    fact("access {s}", .{path}, "{d} {d}", .{ readable, call(.faccessat, .{ linux.AT.FDCWD, path, linux.W_OK }) });
    if (file.mode & linux.S.IFMT != linux.S.IFDIR or depth == 0 or isKernelTree(path)) return;

    var entries: [2048]u8 align(8) = undefined;
    const fd = open(path, .{ .DIRECTORY = true });
    const size: usize = @intCast(@max(0, call(.getdents64, .{ fd, &entries, entries.len })));
    _ = call(.close, .{fd});
    var offset: usize = 0;
    while (offset < size) {
        const entry: *align(1) linux.dirent64 = @ptrCast(&entries[offset]);
        offset += entry.reclen;
        const name = std.mem.span(@as([*:0]const u8, @ptrCast(&entry.name)));
        var child: [512]u8 = undefined;
        if (name[0] != '.') tree(join(&child, "{s}/{s}", .{ if (path.len == 1) "" else path, name }), depth - 1);
    }
}

fn flush(fd: isize) void {
    if (call(.write, .{ fd, out.buffered(), out.end }) != out.end) linux.exit(98);
}

fn stay() noreturn {
    while (true) _ = call(.ppoll, .{ 0, 0, 0 });
}

fn hook(log: Text, name: Text) void {
    var buffer: [4096]u8 = undefined;
    fact("hook {s} state", .{name}, "{s}", .{readAll(0)});
    fact("hook {s} cwd", .{name}, "{s}", .{workingDirectory(&buffer)});
    for (std.os.environ, 0..) |entry, index| fact("hook {s} variable {d}", .{ name, index }, "{s}", .{entry});
    flush(open(log, .{ .ACCMODE = .WRONLY, .APPEND = true }));
}

fn argument(index: usize) Text {
    return if (index < std.os.argv.len) std.mem.span(std.os.argv[index]) else "";
}

pub fn main() u8 {
    if (std.mem.eql(u8, argument(1), "hook")) {
        hook(argument(2), argument(3));
        return @intFromBool(argument(4).len > 0);
    }
    if (std.mem.eql(u8, argument(1), "report")) {
        descriptors();
        process();
        filteredCalls();
        for (files) |path| if (readFile(path)) |text| fact("{s}", .{path}, "{s}", .{text});
        cgroups();
        tree("/", 4);
        if (std.fmt.parseInt(u32, argument(4), 10)) |flags| fact("unshare", .{}, "{d}", .{call(.unshare, .{flags})}) else |_| {}
    }
    var pid: [16]u8 = undefined;
    if (std.mem.eql(u8, argument(1), "stay")) fact("pid", .{}, "{s}", .{readLink("/proc/self", &pid)});
    fact("end", .{}, "", .{});
    flush(std.fmt.parseInt(isize, argument(2), 10) catch 1);
    if (std.mem.eql(u8, argument(1), "stay") or std.mem.eql(u8, argument(3), "stay")) stay();
    return 7;
}
