//! Making the root filesystem a mount of its own, and later making it the root.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const mount_api = @import("mount_api.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Root = @import("Root.zig");

const slave: plan.Propagation = .{ .type = linux.MS.SLAVE, .recursive = false };
const all_slaves: plan.Propagation = .{ .type = linux.MS.SLAVE, .recursive = true };

/// The root filesystem is the working directory. Once this returns, no mount in it reaches the host unless asked to.
pub fn prepare(rootfs: plan.Rootfs) Error!Root {
    failure.at(rootfs.field);
    if (rootfs.host_propagation) |propagation| {
        try isolateHost(propagation);
    } else if (rootfs.method != .chroot) try stopSharing(".");

    const directory = try Fd.cwd.open(".", sys.directory_handle).fd("open", "it");
    defer directory.close();
    const mount = try mount_api.clone(directory, true, "it");
    try mount_api.attach(mount, directory, "it");
    try mount_api.setPropagation(mount, all_slaves, "it");
    try mount_api.setPropagation(mount, .{ .type = rootfs.initial_propagation, .recursive = false }, "it");
    try mount.enter("it");
    return .{ .fd = mount };
}

/// Gives this propagation to all the copies of the host's mounts in a new mount namespace.
pub fn isolateHost(propagation: u32) Error!void {
    const host = try Fd.cwd.open("/", sys.directory_handle).fd("open", "/");
    defer host.close();
    try mount_api.setPropagation(host, .{ .type = propagation, .recursive = true }, "the host's mounts");
}

/// Makes a slave of the mount that holds the host directory `path`.
fn stopSharing(path: plan.Text) Error!void {
    var directory = try Fd.cwd.open(path, sys.directory_handle).fd("open", path);
    defer directory.close();
    for (0..linux.PATH_MAX / 2) |_| {
        if ((try directory.status()).isMountRoot()) break;
        const parent = try directory.open("..", sys.directory_handle).fd("open the parent of", path);
        directory.close();
        directory = parent;
    }
    try mount_api.setPropagation(directory, slave, "the mount that holds it");
}

pub fn enter(root: Root, rootfs: plan.Rootfs) Error!void {
    failure.at(rootfs.field);
    if (rootfs.read_only) try mount_api.makeReadOnly(root.fd, "it");
    switch (rootfs.method) {
        .pivot => try pivot(root, rootfs.host_propagation == null),
        .move => try move(root, rootfs.hidden),
        .chroot => try chroot(root.fd),
    }
    // `pivot_root` refuses a shared root, so this cannot come sooner.
    if (rootfs.final_propagation) |propagation| {
        failure.at(propagation.field);
        try mount_api.setPropagation(root.fd, propagation.value, "/");
    }
}

fn pivot(root: Root, host_is_shared: bool) Error!void {
    const host = try Fd.cwd.open("/", sys.directory_handle).fd("open", "/");
    defer host.close();
    try root.fd.enter("it");
    // This stacks the old root on the new one, so the image needs no directory for it.
    const result = sys.call(.pivot_root, .{ ".", "." });
    if (result.errno() == .INVAL) {
        return failure.explain(failure.raise("pivot_root", "", .INVAL), "a host that runs from an initramfs needs --no-pivot");
    }
    try result.check("pivot_root", "");
    try host.enter("the old root");
    // Unmounting a shared tree would unmount it on the host too.
    if (host_is_shared) try mount_api.setPropagation(host, all_slaves, "the old root");
    try sys.call(.umount2, .{ ".", linux.MNT.DETACH }).check("unmount", "the old root");
    try root.fd.enter("/");
}

/// The host's mounts stay in the namespace. A whole procfs or sysfs among them would entitle the container to mount
/// its own without the masks, so those are taken away first.
fn move(root: Root, hidden: []const plan.Text) Error!void {
    for (hidden) |path| {
        const target = Fd.cwd.open(path, sys.directory_handle);
        if (target.errno() == .NOENT) continue;
        const directory = try target.fd("open", path);
        defer directory.close();
        try stopSharing(try memory.concat(&.{ path, "/.." }));
        if ((try directory.status()).isMountRoot()) try mount_api.setPropagation(directory, all_slaves, path);
        if (sys.call(.umount2, .{ path, linux.MNT.DETACH }).ok()) continue;
        // A mount that a user namespace inherited cannot be removed, only covered.
        const cover = try mount_api.create("tmpfs", &.{}, 0);
        defer cover.close();
        try mount_api.attach(cover, directory, path);
    }
    try stopSharing("/");
    const host = try Fd.cwd.open("/", sys.directory_handle).fd("open", "/");
    defer host.close();
    try mount_api.attach(root.fd, host, "/");
    try chroot(root.fd);
}

fn chroot(directory: Fd) Error!void {
    try directory.enter("the root");
    try sys.call(.chroot, .{"."}).check("chroot", "");
}

/// The root of a container whose namespaces have been joined. `path` is for one with no mount namespace.
pub fn join(path: ?plan.Text) Error!Root {
    failure.at("");
    const directory = try Fd.cwd.open(path orelse "/", sys.directory_handle).fd("open", path orelse "/");
    if (path != null) try chroot(directory);
    return .{ .fd = directory };
}
