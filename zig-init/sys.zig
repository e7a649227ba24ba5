//! System calls, with results that must be checked. What is called everywhere is not inlined, to keep the init small.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const Error = failure.Error;

pub const Result = struct {
    value: usize,

    pub fn errno(self: Result) linux.E {
        return linux.E.init(self.value);
    }

    pub fn ok(self: Result) bool {
        return self.errno() == .SUCCESS;
    }

    pub noinline fn check(self: Result, action: []const u8, subject: []const u8) Error!void {
        if (!self.ok()) return failure.raise(action, subject, self.errno());
    }

    pub fn count(self: Result, action: []const u8, subject: []const u8) Error!usize {
        try self.check(action, subject);
        return self.value;
    }

    pub noinline fn fd(self: Result, action: []const u8, subject: []const u8) Error!Fd {
        return .{ .number = @intCast(try self.count(action, subject)) };
    }
};

/// Makes the call, again if it is interrupted.
pub inline fn call(comptime name: linux.SYS, args: anytype) Result {
    var words: [6]usize = @splat(0);
    inline for (args, 0..) |arg, index| words[index] = word(arg);
    return invoke(name, &words);
}

noinline fn invoke(name: linux.SYS, words: *const [6]usize) Result {
    while (true) {
        const value = linux.syscall6(name, words[0], words[1], words[2], words[3], words[4], words[5]);
        if (linux.E.init(value) != .INTR) return .{ .value = value };
    }
}

inline fn word(arg: anytype) usize {
    const T = @TypeOf(arg);
    if (T == Fd) return @bitCast(@as(isize, arg.number));
    if (T == linux.O) return @as(u32, @bitCast(arg));
    return switch (@typeInfo(T)) {
        .comptime_int => @bitCast(@as(isize, arg)),
        .int => |int| if (int.signedness == .signed) @bitCast(@as(isize, arg)) else arg,
        .bool => @intFromBool(arg),
        .@"enum" => @intFromEnum(arg),
        .pointer => |pointer| @intFromPtr(if (pointer.size == .slice) arg.ptr else arg),
        else => @compileError("cannot pass " ++ @typeName(T)),
    };
}

pub const directory_handle: linux.O = .{ .PATH = true, .DIRECTORY = true, .CLOEXEC = true };
pub const any_handle: linux.O = .{ .PATH = true, .CLOEXEC = true };
pub const link_handle: linux.O = .{ .PATH = true, .NOFOLLOW = true, .CLOEXEC = true };

/// A lookup for a mere handle stops at an automount point, unless it asks for a directory.
pub fn triggeringAutomount(flags: linux.O) linux.O {
    var changed = flags;
    changed.DIRECTORY = true;
    return changed;
}

pub const Resolve = struct {
    pub const no_xdev = 0x01;
    pub const no_magiclinks = 0x02;
    pub const no_symlinks = 0x04;
    pub const beneath = 0x08;
    pub const in_root = 0x10;
};

pub const Magic = enum(usize) { procfs = 0x9fa0, devpts = 0x1cd1, _ };

pub const Status = struct {
    raw: linux.Statx,

    pub fn is(self: Status, file_type: u32) bool {
        return self.raw.mode & linux.S.IFMT == file_type;
    }

    pub fn permissions(self: Status) u32 {
        return self.raw.mode & 0o7777;
    }

    pub fn isDevice(self: Status, file_type: u32, major: u32, minor: u32) bool {
        return self.is(file_type) and self.raw.rdev_major == major and self.raw.rdev_minor == minor;
    }

    pub fn sameFilesystem(self: Status, other: Status) bool {
        return self.raw.dev_major == other.raw.dev_major and self.raw.dev_minor == other.raw.dev_minor;
    }

    pub fn sameFile(self: Status, other: Status) bool {
        return self.sameFilesystem(other) and self.raw.ino == other.raw.ino;
    }

    /// The same file, reached through the same mount.
    pub fn samePlace(self: Status, other: Status) bool {
        // `stx_mnt_id` is the first field that the standard library has no name for.
        return self.sameFile(other) and self.raw.__pad2[0] == other.raw.__pad2[0];
    }

    pub fn isMountRoot(self: Status) bool {
        const statx_attr_mount_root = 0x2000;
        return self.raw.attributes & statx_attr_mount_root != 0;
    }
};

pub const Fd = struct {
    number: i32,

    pub const cwd: Fd = .{ .number = linux.AT.FDCWD };
    const dupfd_cloexec = 1030;

    pub noinline fn close(self: Fd) void {
        _ = call(.close, .{self});
    }

    pub fn duplicate(self: Fd) Error!Fd {
        return call(.fcntl, .{ self, dupfd_cloexec, 3 }).fd("duplicate", "a descriptor");
    }

    /// An ordinary lookup, for paths on the host. Paths in the container go through `Root`.
    pub fn open(self: Fd, path: [:0]const u8, flags: linux.O) Result {
        return call(.openat, .{ self, path, flags });
    }

    pub noinline fn openConfined(self: Fd, path: [:0]const u8, flags: linux.O, resolve: u64) Result {
        const how = [3]u64{ word(flags), 0, resolve };
        // A rename or mount anywhere on the host makes a confined lookup of ".." ask to be repeated.
        for (0..10_000) |_| {
            const result = call(.openat2, .{ self, path, &how, @sizeOf(@TypeOf(how)) });
            if (result.errno() != .AGAIN) return result;
        }
        return call(.openat2, .{ self, path, &how, @sizeOf(@TypeOf(how)) });
    }

    pub fn status(self: Fd) Error!Status {
        return self.statusOf("");
    }

    /// The status of a name in this directory. A link is not followed.
    pub noinline fn statusOf(self: Fd, name: [:0]const u8) Error!Status {
        const statx_mnt_id = 0x1000;
        const flags = linux.AT.EMPTY_PATH | linux.AT.SYMLINK_NOFOLLOW;
        var raw: linux.Statx = undefined;
        try call(.statx, .{ self, name, flags, linux.STATX_BASIC_STATS | statx_mnt_id, &raw }).check("stat", name);
        return .{ .raw = raw };
    }

    pub fn magic(self: Fd) Error!Magic {
        var statfs: [16]usize = undefined;
        try call(.fstatfs, .{ self, &statfs }).check("statfs", "");
        return @enumFromInt(statfs[0]);
    }

    pub noinline fn writeAll(self: Fd, bytes: []const u8, subject: []const u8) Error!void {
        var rest = bytes;
        while (rest.len > 0) rest = rest[try call(.write, .{ self, rest, rest.len }).count("write", subject)..];
    }

    pub fn enter(self: Fd, subject: []const u8) Error!void {
        try call(.fchdir, .{self}).check("chdir", subject);
    }
};

/// The end to read from, and the end to write to.
pub fn pipe() Error![2]Fd {
    var ends: [2]i32 = undefined;
    try call(.pipe2, .{ &ends, linux.O{ .CLOEXEC = true } }).check("pipe", "");
    return .{ .{ .number = ends[0] }, .{ .number = ends[1] } };
}

/// Closes every descriptor from `first` up, but for `spared`.
pub fn closeFrom(first: u32, spared: ?Fd) Error!void {
    var next = first;
    if (spared) |fd| {
        const number: u32 = @intCast(fd.number);
        if (number > first) try call(.close_range, .{ first, number - 1, 0 }).check("close_range", "");
        next = @max(first, number + 1);
    }
    try call(.close_range, .{ next, std.math.maxInt(u32), 0 }).check("close_range", "");
}

pub fn exit(status: u8) noreturn {
    linux.exit_group(status);
}
