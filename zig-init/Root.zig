//! The container's root directory, and the only way to reach a path inside it.
//!
//! Every lookup starts from this descriptor and cannot leave it, whatever links the image holds and however it
//! changes meanwhile. The results are descriptors, so that what was checked is what gets used.
const Root = @This();

const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const sys = @import("sys.zig");
const undo = @import("undo.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Text = @import("plan.zig").Text;

fd: Fd,
/// Refuse a symbolic link anywhere in a path.
literal: bool = false,
/// Processes have it as their root already, and would not see a mount that took its place.
in_use: bool = false,
/// The mounts on /proc and /sys. Whoever shares the root filesystem can rename a mount point from outside.
anchors: [anchored.len]?Fd = @splat(null),

const anchored = [_][]const u8{ "/proc", "/sys" };

pub const Kind = enum { directory, file };

/// A name in a directory. It has no slash, so a `*at` call on the pair stays in that directory.
pub const Entry = struct {
    directory: Fd,
    name: Text,

    /// A handle on what has the name, even if that is a symbolic link.
    pub fn openItself(self: Entry) sys.Result {
        return self.directory.openConfined(self.name, sys.link_handle, sys.Resolve.beneath | sys.Resolve.no_symlinks);
    }
};

/// The kernel's own bound on the links in one lookup.
const max_links = 40;

pub fn withoutLinks(self: Root) Root {
    return .{ .fd = self.fd, .literal = true };
}

pub fn lookUp(self: Root, path: Text, flags: linux.O) sys.Result {
    const links: u64 = if (self.literal) sys.Resolve.no_symlinks else sys.Resolve.no_magiclinks;
    return self.fd.openConfined(path, flags, sys.Resolve.in_root | links);
}

/// For the source of a bind, which must be what an automount there provides.
pub fn lookUpMounted(self: Root, path: Text, flags: linux.O) sys.Result {
    const directory = self.lookUp(path, sys.triggeringAutomount(flags));
    return if (directory.errno() == .NOTDIR) self.lookUp(path, flags) else directory;
}

pub fn open(self: Root, path: Text) Error!Fd {
    return self.opened(self.lookUp(path, sys.any_handle), path);
}

pub fn openIfPresent(self: Root, path: Text) Error!?Fd {
    return self.openedIfPresent(self.lookUp(path, sys.any_handle), path);
}

fn openedIfPresent(self: Root, result: sys.Result, path: Text) Error!?Fd {
    return if (result.errno() == .NOENT or result.errno() == .NOTDIR) null else try self.opened(result, path);
}

/// Holds on to a new mount, if `openAnchored` needs it. Returns false if not.
pub fn anchor(self: *Root, destination: []const u8, mount: Fd) bool {
    for (anchored, &self.anchors) |name, *held| {
        if (held.* != null or !std.mem.eql(u8, name, destination)) continue;
        held.* = mount;
        return true;
    }
    return false;
}

/// Like `openIfPresent`, but finds the kernel's files wherever their mount point has been moved to.
pub fn openAnchored(self: Root, path: Text, automount: enum { trigger, leave }) Error!?Fd {
    const start, const rest = try self.anchoredAt(path);
    const result = if (automount == .trigger) start.lookUpMounted(rest, sys.any_handle) else start.lookUp(rest, sys.any_handle);
    return self.openedIfPresent(result, path);
}

/// Where to start the lookup of `path`, and what to look up from there.
fn anchoredAt(self: Root, path: Text) Error!struct { Root, Text } {
    for (anchored, self.anchors) |name, held| {
        if (held == null or !std.mem.startsWith(u8, path, name) or std.mem.indexOf(u8, path, "..") != null) continue;
        const rest = path[name.len..];
        if (rest.len > 0 and rest[0] != '/') continue;
        return .{ .{ .fd = held.? }, try memory.concat(&.{ topmost, rest }) };
    }
    return .{ self, path };
}

/// From the root of a lookup this goes nowhere, but unlike "." it steps onto whatever has been mounted there.
pub const topmost = "..";

fn opened(self: Root, result: sys.Result, path: Text) Error!Fd {
    if (self.literal and result.errno() == .LOOP) {
        return failure.refuse("open", path, "it must be mounted on ordinary directory or file, not through a symbolic link");
    }
    return result.fd("open", path);
}

/// Opens `path`, after creating what is missing of it. The target of a dangling link is created.
pub fn make(self: Root, path: Text, kind: Kind) Error!Fd {
    var links: u32 = 0;
    return self.makeCounting(path, kind, &links);
}

/// Creates the directories above `path`, and returns its place in the last of them.
pub fn makeEntry(self: Root, path: Text) Error!Entry {
    const parent, const name = try split(path);
    return .{ .directory = try self.make(parent, .directory), .name = name };
}

/// The place of `path` in its directory, if that exists.
pub fn findEntry(self: Root, path: Text) Error!?Entry {
    const parent, const name = try split(path);
    return .{ .directory = try self.openIfPresent(parent) orelse return null, .name = name };
}

fn makeCounting(self: Root, path: Text, kind: Kind, links: *u32) Error!Fd {
    const found = self.lookUp(path, sys.any_handle);
    if (found.errno() != .NOENT or std.mem.eql(u8, path, "/")) return self.opened(found, path);

    const parent_path, const name = try split(path);
    const parent = try self.makeCounting(parent_path, .directory, links);
    defer parent.close();
    const created = switch (kind) {
        .directory => sys.call(.mkdirat, .{ parent, name, 0o755 }),
        .file => sys.call(.mknodat, .{ parent, name, linux.S.IFREG | 0o644, 0 }),
    };
    if (created.errno() != .EXIST) {
        try created.check("create", path);
        try undo.noteCreated(parent, name, kind == .directory);
    } else if (try readLink(parent, name)) |target| {
        links.* += 1;
        if (links.* > max_links) return failure.raise("create", path, .LOOP);
        const followed = if (target[0] == '/') target else try memory.concat(&.{ parent_path, "/", target });
        (try self.makeCounting(followed, kind, links)).close();
    }
    // If it existed and is no link, another container has just made it.
    return self.open(path);
}

/// The target of the link `name` in `directory`, or null if that is not a link.
pub noinline fn readLink(directory: Fd, name: Text) Error!?Text {
    var buffer: [linux.PATH_MAX]u8 = undefined;
    const result = sys.call(.readlinkat, .{ directory, name, &buffer, buffer.len });
    return if (result.ok() and result.value > 0) try memory.concat(&.{buffer[0..result.value]}) else null;
}

fn split(path: Text) Error!struct { Text, Text } {
    const parent = std.fs.path.dirnamePosix(path) orelse "/";
    return .{ try memory.concat(&.{parent}), try memory.concat(&.{std.fs.path.basenamePosix(path)}) };
}
