//! Device nodes and the usual links in /dev.
const linux = @import("std").os.linux;
const channel = @import("channel.zig");
const failure = @import("failure.zig");
const mount_api = @import("mount_api.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const undo = @import("undo.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Root = @import("Root.zig");

pub fn createAll(root: Root, devices: []const plan.Device) Error!void {
    // A later chmod would go by name, and so could be led through a link.
    const umask = sys.call(.umask, .{0}).value;
    defer _ = sys.call(.umask, .{umask});
    for (devices) |device| {
        failure.at(device.field);
        const entry = try root.makeEntry(device.path);
        defer entry.directory.close();
        switch (if (device.bind) .not_permitted else try makeNode(entry, device)) {
            .made => {},
            .not_permitted => try bindFromHost(entry, device),
            .path_taken => try channel.warn(device.field, "ignored; a different file is at its path already"),
        }
    }
}

pub fn matches(status: sys.Status, device: plan.Device) bool {
    return status.isDevice(device.mode & linux.S.IFMT, device.major, device.minor);
}

pub fn makeNode(entry: Root.Entry, device: plan.Device) Error!enum { made, not_permitted, path_taken } {
    const number = (device.minor & 0xff) | (device.major << 8) | ((device.minor & ~@as(u32, 0xff)) << 12);
    var result = sys.call(.mknodat, .{ entry.directory, entry.name, device.mode, number });
    if (result.errno() == .EXIST) {
        if (matches(try entry.directory.statusOf(entry.name), device)) return .made;
        if (!device.replace) return .path_taken;
        try remove(entry, device.path);
        result = sys.call(.mknodat, .{ entry.directory, entry.name, device.mode, number });
    }
    if (result.errno() == .PERM) return .not_permitted;
    try result.check("create", device.path);
    try undo.noteCreated(entry.directory, entry.name, false);
    const flags = linux.AT.SYMLINK_NOFOLLOW;
    try sys.call(.fchownat, .{ entry.directory, entry.name, device.owner.uid, device.owner.gid, flags }).check("chown", device.path);
    return .made;
}

fn bindFromHost(entry: Root.Entry, device: plan.Device) Error!void {
    const source = try Fd.cwd.open(device.path, sys.any_handle).fd("bind the host's", device.path);
    defer source.close();
    if (!matches(try source.status(), device)) {
        return failure.refuse("bind the host's", device.path, "it is another device, and a new node cannot be made here");
    }
    try bindOnto(source, entry, device.path);
}

/// Binds the file `source` on `entry` itself. A link there is covered, and neither followed nor removed: the directory
/// may be the host's.
pub fn bindOnto(source: Fd, entry: Root.Entry, path: []const u8) Error!void {
    const created = sys.call(.mknodat, .{ entry.directory, entry.name, linux.S.IFREG | 0o644, 0 });
    if (created.errno() != .EXIST) try created.check("create", path);
    const target = try entry.openItself().fd("open", path);
    defer target.close();
    const mount = try mount_api.clone(source, false, path);
    defer mount.close();
    try mount_api.attach(mount, target, path);
}

pub fn linkAll(root: Root, links: []const plan.Link) Error!void {
    for (links) |link| {
        failure.at(link.field);
        const entry = try root.makeEntry(link.path);
        defer entry.directory.close();
        var result = sys.call(.symlinkat, .{ link.target, entry.directory, entry.name });
        if (result.errno() == .EXIST and link.replace and try Root.readLink(entry.directory, entry.name) == null) {
            try remove(entry, link.path);
            result = sys.call(.symlinkat, .{ link.target, entry.directory, entry.name });
        }
        if (result.errno() != .EXIST) try result.check("create the link", link.path);
    }
}

/// Swaps the host's /dev/null, where that is stdio, for the container's. CRIU can only save a file that has a path inside.
pub fn reopenNull(root: Root) Error!void {
    failure.at("");
    for (0..3) |number| {
        const stdio: Fd = .{ .number = @intCast(number) };
        // The caller may have closed it.
        const status = stdio.status() catch continue;
        if (!status.isDevice(linux.S.IFCHR, 1, 3)) continue;
        // Opening another device could have effects, so it is looked at first.
        const node = try openNull(root, sys.any_handle) orelse return;
        node.close();
        const file = try openNull(root, .{ .ACCMODE = .RDWR, .NOCTTY = true, .CLOEXEC = true }) orelse return;
        defer file.close();
        try sys.call(.dup3, .{ file, stdio, 0 }).check("redirect stdio to", "/dev/null");
    }
}

fn openNull(root: Root, flags: linux.O) Error!?Fd {
    const result = root.withoutLinks().lookUp("/dev/null", flags);
    if (!result.ok()) return null;
    const file = try result.fd("open", "/dev/null");
    if ((try file.status()).isDevice(linux.S.IFCHR, 1, 3)) return file;
    file.close();
    return null;
}

fn remove(entry: Root.Entry, path: []const u8) Error!void {
    const result = sys.call(.unlinkat, .{ entry.directory, entry.name, 0 });
    if (result.errno() != .NOENT) try result.check("replace", path);
}
