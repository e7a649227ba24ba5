//! A procfs that nothing in the container can cover or replace.
const linux = @import("std").os.linux;
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const mount_api = @import("mount_api.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;

const confined = sys.Resolve.beneath | sys.Resolve.no_xdev | sys.Resolve.no_magiclinks;

var handle: ?sys.Fd = null;
var is_hosts = false;

fn mountPrivate() Error!sys.Fd {
    const attributes = mount_api.Attribute.nosuid | mount_api.Attribute.nodev | mount_api.Attribute.noexec;
    return mount_api.create("proc", &.{}, attributes);
}

/// Must come before any namespace is entered, while `/proc` is still the host's.
pub fn open() Error!void {
    // An ordinary user cannot mount one, and makes do with the host's.
    const root = mountPrivate() catch hosts: {
        is_hosts = true;
        break :hosts try sys.Fd.cwd.open("/proc", sys.directory_handle).fd("open", "/proc");
    };
    if (!try isRoot(root)) return failure.refuse("open", "/proc", "it is not the root of a procfs");
    handle = root;
}

/// In a pid namespace of their own, an ordinary user can mount one after all. The host's may have mounts in it, as
/// /proc/sys is under LXC, and no write is made across a mount.
pub fn replaceHosts() void {
    if (handle == null or !is_hosts) return;
    const private = mountPrivate() catch return;
    close();
    handle = private;
}

pub fn isRoot(fd: sys.Fd) Error!bool {
    const root_inode = 1;
    return try fd.magic() == .procfs and (try fd.status()).raw.ino == root_inode;
}

pub fn write(writes: []const plan.ProcWrite) Error!void {
    for (writes) |item| {
        failure.at(item.field);
        const flags: linux.O = .{ .ACCMODE = .WRONLY, .CLOEXEC = true };
        const file = try handle.?.openConfined(item.path, flags, confined).fd("open procfs file", item.path);
        defer file.close();
        // One write, even of nothing: the kernel parses each on its own.
        try sys.call(.write, .{ file, item.value, item.value.len }).check("write procfs file", item.path);
    }
}

/// `umount2` takes only a path. That of a descriptor leads to its mount whatever is renamed meanwhile.
pub fn unmount(mount: sys.Fd, subject: []const u8) Error!void {
    const descriptors = try handle.?.openConfined("self/fd", sys.directory_handle, confined).fd("open procfs file", "self/fd");
    defer descriptors.close();
    try descriptors.enter("self/fd");
    const name = try memory.number(@intCast(mount.number), 10);
    try sys.call(.umount2, .{ name, linux.MNT.DETACH }).check("unmount", subject);
}

/// It shows the host's processes, so it must not be held once the container can look at this one.
pub fn close() void {
    if (handle) |fd| fd.close();
    handle = null;
}
