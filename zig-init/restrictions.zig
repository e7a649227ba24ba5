//! Read-only and masked paths. Only a path that does not exist may be passed over.
const linux = @import("std").os.linux;
const failure = @import("failure.zig");
const mount_api = @import("mount_api.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Root = @import("Root.zig");

pub fn makeReadOnly(root: Root, paths: []const plan.Setting(plan.Text)) Error!void {
    for (paths) |path| {
        failure.at(path.field);
        const target = try root.openAnchored(path.value, .trigger) orelse continue;
        defer target.close();
        // A mount on the root itself would not be seen from it.
        if ((try target.status()).samePlace(try root.fd.status())) {
            try mount_api.makeReadOnly(root.fd, path.value);
            continue;
        }
        const mount = try mount_api.clone(target, true, path.value);
        defer mount.close();
        try mount_api.makeReadOnly(mount, path.value);
        try mount_api.attach(mount, target, path.value);
    }
}

pub fn mask(root: Root, paths: []const plan.Setting(plan.Text), tmpfs_parameters: []const plan.Parameter) Error!void {
    // The first mask of each kind is the source of the rest.
    var firsts = [2]?Fd{ null, null };
    defer for (firsts) |first| if (first) |fd| fd.close();
    for (paths) |path| {
        failure.at(path.field);
        const target = try root.openAnchored(path.value, .leave) orelse continue;
        defer target.close();
        const status = try target.status();
        if (status.samePlace(try root.fd.status())) return failure.refuse("mask", path.value, "it is the root directory");

        const first = &firsts[@intFromBool(status.is(linux.S.IFDIR))];
        if (first.*) |source| if (status.sameFile(try source.status())) continue;
        const mount = if (first.*) |source|
            try mount_api.clone(source, false, path.value)
        else if (status.is(linux.S.IFDIR))
            try mount_api.create("tmpfs", tmpfs_parameters, mount_api.Attribute.read_only)
        else
            try nullDevice();
        try mount_api.attach(mount, target, path.value);
        if (first.* == null) first.* = mount else mount.close();
    }
}

/// The host's, since the image's could be anything. Read-only, so that the container cannot chmod or chown it.
fn nullDevice() Error!Fd {
    const source = try Fd.cwd.open("/dev/null", sys.any_handle).fd("open", "the host's /dev/null");
    defer source.close();
    if (!(try source.status()).isDevice(linux.S.IFCHR, 1, 3)) {
        return failure.refuse("mask with", "the host's /dev/null", "it is not character device 1:3");
    }
    const mount = try mount_api.clone(source, false, "/dev/null");
    try mount_api.makeReadOnly(mount, "/dev/null");
    try mount_api.setPropagation(mount, .{ .type = linux.MS.PRIVATE, .recursive = false }, "/dev/null");
    return mount;
}
