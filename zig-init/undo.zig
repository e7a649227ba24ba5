//! What has been done to a running container so far, so that a change that fails can be taken back.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const mount_api = @import("mount_api.zig");
const plan = @import("plan.zig");
const procfs = @import("procfs.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Root = @import("Root.zig");

const Action = union(enum) {
    remove: struct { directory: Fd, name: plan.Text, is_directory: bool },
    unmount: Fd,
    /// The path is looked up last, since the mount that it is in may have to be put back first.
    attach: struct { mount: Fd, root: Root, path: plan.Text },
};

/// A container that is being created is removed as a whole if that fails.
pub var is_enabled = false;

var actions: std.ArrayList(Action) = .empty;

/// Takes over the action's descriptors.
pub fn add(action: Action) Error!void {
    actions.append(memory.arena, action) catch return memory.exhausted();
}

pub fn noteCreated(directory: Fd, name: plan.Text, is_directory: bool) Error!void {
    if (!is_enabled) return;
    try add(.{ .remove = .{ .directory = try directory.duplicate(), .name = name, .is_directory = is_directory } });
}

/// Does as much as the container allows, which may have put files in a new directory by now.
pub fn runAll() void {
    const cause = failure.report;
    defer failure.report = cause;
    while (actions.pop()) |action| switch (action) {
        .remove => |file| _ = sys.call(.unlinkat, .{ file.directory, file.name, @as(u32, if (file.is_directory) linux.AT.REMOVEDIR else 0) }),
        .unmount => |mount| procfs.unmount(mount, "") catch {},
        .attach => |copy| mount_api.attach(copy.mount, copy.root.open(copy.path) catch continue, "") catch {},
    };
}
