//! Adding mounts and devices to a running container, and removing them: all of the steps, or none.
//!
//! This process stays out of the container's pid namespace. It starts in a copy of the host's mounts that belongs to the
//! container's user namespace, so the kernel locks the flags of each source just as it does for a new container.
const std = @import("std");
const linux = std.os.linux;
const channel = @import("channel.zig");
const credentials = @import("credentials.zig");
const devices = @import("devices.zig");
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const mount_api = @import("mount_api.zig");
const mounts = @import("mounts.zig");
const plan = @import("plan.zig");
const procfs = @import("procfs.zig");
const rootfs = @import("rootfs.zig");
const sys = @import("sys.zig");
const undo = @import("undo.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Root = @import("Root.zig");

pub fn run(entry: plan.Entry) Error!void {
    const request = try channel.receive(.change);
    const change = request.body;
    if (change.host_propagation) |propagation| try rootfs.isolateHost(propagation);
    if (entry.setup_user) |identity| try credentials.become(identity, false);

    // All that comes from the host is taken first. Most faults show here, before anything has changed.
    const detached = try memory.alloc(?Fd, change.steps.len);
    for (change.steps, detached, 0..) |*step, *mount, index| mount.* = try takeFromHost(step, @intCast(index));

    failure.at("");
    try sys.call(.setns, .{ request.fds[0], linux.CLONE.NEWNS }).check("join", "the container's mount namespace");
    var root = try rootfs.join(null);
    root.in_use = true;

    // A mount that is put back is a copy, so it is better not to have removed it.
    for (change.steps) |step| if (step == .unmount) (try openMount(root, step.unmount)).close();

    undo.is_enabled = true;
    errdefer undo.runAll();
    for (change.steps, detached, 0..) |*step, mount, index| switch (step.*) {
        .mount => |*wanted| try addMount(&root, wanted, mount, @intCast(index)),
        .unmount => |wanted| try removeMount(root, wanted),
        .add_device => |added| try addDevice(root, added.device, mount),
        .remove_device => {},
    };
    // The front end changes the device rules and the state now. If it fails or dies, the socket closes.
    failure.at("");
    _ = try channel.ask(.{ .ready = .{} }, null);

    // The container must not be able to keep a device by protecting its node.
    for (change.steps) |step| if (step == .remove_device) removeDevice(root, step.remove_device) catch {
        channel.warn(step.remove_device.field, "the container keeps its node from being removed") catch {};
    };
}

fn takeFromHost(step: *const plan.ChangeStep, index: u32) Error!?Fd {
    switch (step.*) {
        .mount => |*mount| {
            failure.at(mount.field);
            return mounts.detachFromHost(mount, index);
        },
        .add_device => |added| {
            if (!added.device.bind) return null;
            failure.at(added.device.field);
            const node = try Fd.cwd.open(added.source, sys.any_handle).fd("bind", added.source);
            defer node.close();
            if (!devices.matches(try node.status(), added.device)) return failure.refuse("bind", added.source, "it has just been replaced");
            return try mount_api.clone(node, false, added.source);
        },
        else => return null,
    }
}

fn idOf(file: Fd) Error!plan.FileId {
    const status = (try file.status()).raw;
    return .{ .device = @as(u64, status.dev_major) << 32 | status.dev_minor, .inode = status.ino };
}

fn report(changed: Fd) Error!void {
    _ = try channel.ask(.{ .changed = try idOf(changed) }, null);
}

fn addMount(root: *Root, mount: *const plan.Mount, detached: ?Fd, index: u32) Error!void {
    failure.at(mount.field);
    const attached = if (detached) |fd| try mounts.place(root, mount, fd) else (try mounts.mountOne(root, mount, index)).?;
    try undo.add(.{ .unmount = attached });
    if (mount.read_only_later) try mount_api.makeReadOnly(attached, mount.destination);
    for (mount.propagation) |propagation| try mount_api.setPropagation(attached, propagation, mount.destination);
    try report(attached);
}

/// By a link the container could have another of its mounts removed, such as a mask. So a link is followed only to a mount
/// whose root is known.
fn openMount(root: Root, wanted: plan.Unmount) Error!Fd {
    failure.at(wanted.field);
    const mount = try (if (wanted.root == null) root.withoutLinks() else root).open(wanted.path);
    if (!(try mount.status()).isMountRoot()) return failure.refuse("unmount", wanted.path, "nothing is mounted there");
    return mount;
}

fn removeMount(root: Root, wanted: plan.Unmount) Error!void {
    const mount = try openMount(root, wanted);
    defer mount.close();
    if (wanted.root != null and !std.meta.eql(wanted.root.?, try idOf(mount))) {
        return failure.refuse("unmount", wanted.path, "the path leads to another mount than the one that was added");
    }
    // An unbindable mount cannot be copied, and so not put back.
    const copy = mount_api.clone(mount, true, wanted.path) catch null;
    try procfs.unmount(mount, wanted.path);
    if (copy) |fd| try undo.add(.{ .attach = .{ .mount = fd, .root = root, .path = wanted.path } });
    try report(mount);
}

fn addDevice(root: Root, device: plan.Device, bound: ?Fd) Error!void {
    failure.at(device.field);
    const entry = try root.makeEntry(device.path);
    defer entry.directory.close();
    const taken = "a different file is at that path";
    if (entry.directory.statusOf(entry.name)) |existing| {
        return if (devices.matches(existing, device)) {} else failure.refuse("create", device.path, taken);
    } else |_| {}

    const mount = bound orelse {
        _ = sys.call(.umask, .{0});
        return switch (try devices.makeNode(entry, device)) {
            .made => report(entry.directory),
            .not_permitted => failure.raise("create", device.path, .PERM),
            .path_taken => failure.refuse("create", device.path, taken),
        };
    };
    try sys.call(.mknodat, .{ entry.directory, entry.name, linux.S.IFREG | 0o644, 0 }).check("create", device.path);
    try undo.noteCreated(entry.directory, entry.name, false);
    try mount_api.attach(mount, try entry.openItself().fd("open", device.path), device.path);
    try undo.add(.{ .unmount = mount });
    try report(mount);
}

/// Whatever else the container has put at the path stays.
fn removeDevice(root: Root, device: plan.Device) Error!void {
    const entry = try root.findEntry(device.path) orelse return;
    const found = entry.openItself();
    if (found.errno() == .NOENT) return;
    const node = try found.fd("open", device.path);
    const status = try node.status();
    if (!devices.matches(status, device)) return;
    if (status.isMountRoot()) {
        try procfs.unmount(node, device.path);
        const covered = try entry.directory.statusOf(entry.name);
        if (!covered.is(linux.S.IFREG) or covered.raw.size > 0) return;
    }
    try sys.call(.unlinkat, .{ entry.directory, entry.name, 0 }).check("remove", device.path);
}
