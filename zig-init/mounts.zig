//! The config's mounts. Each is made detached, given its attributes, and moved onto a target found through `Root`.
const std = @import("std");
const linux = std.os.linux;
const channel = @import("channel.zig");
const copy_up = @import("copy_up.zig");
const failure = @import("failure.zig");
const memory = @import("memory.zig");
const mount_api = @import("mount_api.zig");
const plan = @import("plan.zig");
const procfs = @import("procfs.zig");
const steps = @import("steps.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Fd = sys.Fd;
const Root = @import("Root.zig");

/// A mount that stays writable until everything has been put in it.
pub const Unsealed = struct { mount: *const plan.Mount, fd: Fd };

pub fn mountAll(root: *Root, mounts: []const plan.Mount) Error![]const Unsealed {
    var unsealed: std.ArrayList(Unsealed) = .empty;
    for (mounts, 0..) |*mount, index| {
        failure.at(mount.field);
        const fd = try mountOne(root, mount, @intCast(index)) orelse continue;
        for (mount.propagation) |propagation| try mount_api.setPropagation(fd, propagation, mount.destination);
        if (mount.read_only_later) {
            unsealed.append(memory.arena, .{ .mount = mount, .fd = fd }) catch return memory.exhausted();
        } else if (mount.follow != .none or !root.anchor(mount.destination, fd)) fd.close();
        steps.done(mount.field);
    }
    return unsealed.items;
}

pub fn seal(unsealed: []const Unsealed) Error!void {
    for (unsealed) |item| {
        failure.at(item.mount.field);
        try mount_api.makeReadOnly(item.fd, item.mount.destination);
        item.fd.close();
    }
}

/// Returns the new mount, or null if a link was made instead.
pub fn mountOne(root: *Root, mount: *const plan.Mount, index: u32) Error!?Fd {
    switch (mount.source) {
        .bind => |bind| return bindMount(root, mount, bind, index),
        .filesystem => |filesystem| return try filesystemMount(root, mount, filesystem),
        .legacy => |filesystem| return try legacyMount(root, mount, filesystem),
        .overlay => |overlay| return try overlayMount(root, mount, overlay),
        .remount => |parameters| {
            const existing = try root.open(mount.destination);
            if (parameters.len > 0) try mount_api.reconfigure(existing, parameters, mount.destination);
            try applyAttributes(existing, mount, 0);
            return existing;
        },
        .symlink => |target| {
            try makeLink(root.*, mount.destination, target);
            return null;
        },
    }
}

fn bindMount(root: *Root, mount: *const plan.Mount, bind: plan.Bind, index: u32) Error!?Fd {
    const source = try openSource(root.*, bind, index);
    defer source.close();
    if (bind.copy_symlink and (try source.status()).is(linux.S.IFLNK)) {
        const target = try Root.readLink(source, "") orelse return failure.raise("readlink", bind.path, .INVAL);
        try makeLink(root.*, mount.destination, target);
        return null;
    }
    return try place(root, mount, try cloneSource(source, mount, bind, index));
}

fn cloneSource(source: Fd, mount: *const plan.Mount, bind: plan.Bind, index: u32) Error!Fd {
    if (bind.must_be_procfs and !try procfs.isRoot(source)) {
        return failure.refuse("bind", bind.path, "it cannot be mounted on /proc because it is not of type proc");
    }

    const detached = try mount_api.clone(source, bind.recursive, bind.path);
    // Mapping ids takes privilege over the filesystem, which only the front end still has.
    if (bind.idmap) _ = try channel.ask(.{ .idmap = .{ .mount = index } }, detached);
    try applyAttributes(detached, mount, bind.clear_if_unlocked);
    return detached;
}

/// Makes a mount that is not attached yet, if that takes a path of the host. The others need the container's root.
pub fn detachFromHost(mount: *const plan.Mount, index: u32) Error!?Fd {
    switch (mount.source) {
        .bind => |bind| {
            if (bind.in_root) return null;
            const source = try openOnHost(bind, index);
            defer source.close();
            return try cloneSource(source, mount, bind, index);
        },
        .filesystem => |filesystem| {
            if (filesystem.inherit_mode or filesystem.copy_up) return null;
            return try createFilesystem(mount, filesystem, filesystem.parameters, null);
        },
        else => return null,
    }
}

/// Attaches a mount at its destination, and returns it.
pub fn place(root: *Root, mount: *const plan.Mount, detached: Fd) Error!Fd {
    const target = try makeTarget(root.*, mount, if ((try detached.status()).is(linux.S.IFDIR)) .directory else .file);
    defer target.close();
    try attach(root, detached, target, mount.destination);
    return detached;
}

fn openSource(root: Root, bind: plan.Bind, index: u32) Error!Fd {
    if (!bind.in_root) return openOnHost(bind, index);
    return root.lookUpMounted(bind.path, if (bind.no_follow) sys.link_handle else sys.any_handle).fd("bind", bind.path);
}

fn openOnHost(bind: plan.Bind, index: u32) Error!Fd {
    const result = mount_api.openSource(bind.path, bind.no_follow);
    // The root of a user namespace may be unable to search a directory that the front end can.
    if (result.errno() == .ACCES) return (try channel.ask(.{ .open_source = .{ .mount = index } }, null))[0];
    return result.fd("bind", bind.path);
}

fn filesystemMount(root: *Root, mount: *const plan.Mount, filesystem: plan.Filesystem) Error!Fd {
    var parameters = filesystem.parameters;
    if (filesystem.inherit_mode) if (try root.openIfPresent(mount.destination)) |existing| {
        defer existing.close();
        const mode: plan.Parameter = .{ .key = "mode", .value = try memory.number((try existing.status()).permissions(), 8) };
        parameters = std.mem.concat(memory.arena, plan.Parameter, &.{ &.{mode}, parameters }) catch return memory.exhausted();
    };
    const target = try makeTarget(root.*, mount, .directory);
    defer target.close();
    const detached = try createFilesystem(mount, filesystem, parameters, target);
    try attach(root, detached, target, mount.destination);
    return detached;
}

/// `covered` is the directory that it is to be mounted on, which only copying up needs.
fn createFilesystem(mount: *const plan.Mount, filesystem: plan.Filesystem, parameters: []const plan.Parameter, covered: ?Fd) Error!Fd {
    const detached = mount_api.create(filesystem.type, parameters, mount.attributes.set) catch |err|
        try bindInstead(filesystem.fallback orelse return err, mount);
    if (filesystem.root_label) |label| try setLabel(detached, label, mount.destination);
    if (filesystem.copy_up) try copy_up.copyTree(covered.?, detached);
    try mount_api.setAttributes(detached, mount.recursive_attributes, true).check("set the options of", mount.destination);
    return detached;
}

/// Covers the destination with a view of itself whose changes go to a tmpfs. overlayfs takes only the paths of mounts that
/// are attached, so the tmpfs goes between the two.
fn overlayMount(root: *Root, mount: *const plan.Mount, overlay: plan.Overlay) Error!Fd {
    const lower = try makeTarget(root.*, mount, .directory);
    defer lower.close();
    const scratch = try mount_api.create("tmpfs", overlay.scratch, 0);
    defer scratch.close();
    for ([_]plan.Text{ "upper", "work" }) |name| try sys.call(.mkdirat, .{ scratch, name, 0o755 }).check("create", name);
    // The top of an overlay has the mode and the owner of its upper directory. A user namespace may not map that owner.
    const status = try lower.status();
    _ = sys.call(.fchownat, .{ scratch, "upper", status.raw.uid, status.raw.gid, 0 });
    try sys.call(.fchmodat, .{ scratch, "upper", status.permissions() }).check("chmod", "upper");
    try mount_api.attach(scratch, lower, mount.destination);

    const layers = [_]plan.Parameter{
        .{ .key = "lowerdir", .value = try pathOf(lower, "") },
        .{ .key = "upperdir", .value = try pathOf(scratch, "/upper") },
        .{ .key = "workdir", .value = try pathOf(scratch, "/work") },
    };
    const parameters = std.mem.concat(memory.arena, plan.Parameter, &.{ &layers, overlay.parameters }) catch return memory.exhausted();
    const detached = try mount_api.create("overlay", parameters, mount.attributes.set);
    try mount_api.attach(detached, scratch, mount.destination);
    try adoptIfRoot(root, detached, lower, mount.destination);
    return detached;
}

/// Until the root is entered, /proc is the host's.
fn pathOf(directory: Fd, rest: []const u8) Error!plan.Text {
    return memory.concat(&.{ "/proc/self/fd/", try memory.number(@intCast(directory.number), 10), rest });
}

fn setLabel(mount: Fd, label: plan.Text, subject: []const u8) Error!void {
    // `fsetxattr` takes no `O_PATH` descriptor.
    const directory = try mount.open(".", .{ .DIRECTORY = true, .CLOEXEC = true }).fd("label", subject);
    defer directory.close();
    try sys.call(.fsetxattr, .{ directory, "security.selinux", label, label.len, 0 }).check("label", subject);
}

/// For a filesystem that this user namespace may not mount. The restrictions cover the whole of the host's tree.
fn bindInstead(path: plan.Text, mount: *const plan.Mount) Error!Fd {
    const refusal: linux.E = @enumFromInt(failure.report.failed.errno);
    if (refusal != .PERM and refusal != .BUSY) return error.Failed;
    const source = try Fd.cwd.open(path, sys.directory_handle).fd("bind", path);
    defer source.close();
    const detached = try mount_api.clone(source, true, path);
    const restrictions: plan.Attributes = .{ .set = mount.attributes.set & flags_shared_with_mount, .clear = 0 };
    try mount_api.setAttributes(detached, restrictions, true).check("set the options of", mount.destination);
    return detached;
}

/// Read-only, nosuid, nodev and noexec have the same bits as attributes and as flags of `mount(2)`.
const flags_shared_with_mount = 0xf;

/// `fsconfig` takes no value over 255 bytes, which an overlay's list of layers easily exceeds.
fn legacyMount(root: *Root, mount: *const plan.Mount, filesystem: plan.LegacyFilesystem) Error!Fd {
    const target = try makeTarget(root.*, mount, .directory);
    defer target.close();
    try target.enter(mount.destination);
    const flags = mount.attributes.set & flags_shared_with_mount;
    try sys.call(.mount, .{ filesystem.source, ".", filesystem.type, flags, filesystem.data }).check("mount", filesystem.type);
    try root.fd.enter("/");
    // By now the destination's path may lead to another mount.
    const mounted = try (Root{ .fd = target }).open(Root.topmost);
    try applyAttributes(mounted, mount, 0);
    try adoptIfRoot(root, mounted, target, mount.destination);
    return mounted;
}

fn applyAttributes(fd: Fd, mount: *const plan.Mount, clear_if_unlocked: u32) Error!void {
    const wanted = mount.attributes;
    var is_whole = mount_api.setAttributes(fd, .{ .set = wanted.set, .clear = wanted.clear | clear_if_unlocked }, false).ok();
    if (!is_whole) {
        const never_locked = clear_if_unlocked & mount_api.Attribute.nosymfollow;
        is_whole = try applyUnlocked(fd, .{ .set = wanted.set, .clear = wanted.clear | never_locked }, false, mount.destination);
    }
    if (!try applyUnlocked(fd, mount.recursive_attributes, true, mount.destination)) is_whole = false;
    if (!is_whole) try channel.warn(mount.field, "it keeps some flags of its source, which a user namespace cannot change");
}

/// Adds every restriction, and makes each other change that the kernel allows. Returns whether that was all of them.
fn applyUnlocked(fd: Fd, wanted: plan.Attributes, recursive: bool, subject: []const u8) Error!bool {
    const Attribute = mount_api.Attribute;
    if (mount_api.setAttributes(fd, wanted, recursive).ok()) return true;
    var is_whole = true;
    for ([_]u32{ Attribute.read_only, Attribute.nosuid, Attribute.nodev, Attribute.noexec, Attribute.nosymfollow, Attribute.access_times }) |mask| {
        const result = mount_api.setAttributes(fd, .{ .set = wanted.set & mask, .clear = wanted.clear & mask }, recursive);
        const restricts = mask != Attribute.access_times and wanted.set & mask != 0;
        if (result.errno() == .PERM and !restricts) is_whole = false else try result.check("set the options of", subject);
    }
    return is_whole;
}

/// The one place where a mount's target is found, so that no kind of mount escapes these checks.
fn makeTarget(root: Root, mount: *const plan.Mount, kind: Root.Kind) Error!Fd {
    const target = try switch (mount.follow) {
        .all => root.make(mount.destination, kind),
        .leading => makeUnfollowed(root, mount.destination, kind),
        .none => root.withoutLinks().make(mount.destination, kind),
    };
    const status = try target.status();
    if (status.is(linux.S.IFDIR) != (kind == .directory)) {
        return failure.raise("mount on", mount.destination, if (kind == .directory) .NOTDIR else .ISDIR);
    }
    if (root.in_use and status.samePlace(try root.fd.status())) {
        return failure.refuse("mount on", mount.destination, "it is the root of a running container");
    }
    // The front end has judged destinations that are spelled under /proc. A link in the image can lead there too.
    if (mount.follow != .none and try target.magic() == .procfs) {
        if (try root.openAnchored("/proc", .leave)) |proc| {
            defer proc.close();
            if (status.sameFilesystem(try proc.status())) {
                return failure.refuse("mount on", mount.destination, "it cannot be mounted because it is inside /proc");
            }
        }
    }
    return target;
}

/// A file can be mounted on a link at the end of `path`. A directory cannot.
fn makeUnfollowed(root: Root, path: plan.Text, kind: Root.Kind) Error!Fd {
    const entry = try root.makeEntry(path);
    defer entry.directory.close();
    if (kind == .file) {
        const existing = entry.openItself();
        if (existing.errno() != .NOENT) return existing.fd("open", path);
    }
    return (Root{ .fd = entry.directory }).withoutLinks().make(try memory.concat(&.{ "/", entry.name }), kind);
}

fn attach(root: *Root, detached: Fd, target: Fd, destination: []const u8) Error!void {
    try mount_api.attach(detached, target, destination);
    try adoptIfRoot(root, detached, target, destination);
}

/// A lookup does not see a mount on the very directory that it starts from, so such a mount becomes the root.
fn adoptIfRoot(root: *Root, mount: Fd, target: Fd, destination: []const u8) Error!void {
    if (!(try target.status()).samePlace(try root.fd.status())) return;
    try sys.call(.dup3, .{ mount, root.fd, linux.O{ .CLOEXEC = true } }).check("mount on", destination);
    root.* = .{ .fd = root.fd };
    try root.fd.enter("/");
}

fn makeLink(root: Root, path: plan.Text, target: plan.Text) Error!void {
    const entry = try root.makeEntry(path);
    defer entry.directory.close();
    const result = sys.call(.symlinkat, .{ target, entry.directory, entry.name });
    if (result.errno() == .EXIST) {
        if (try Root.readLink(entry.directory, entry.name)) |existing| if (std.mem.eql(u8, existing, target)) return;
    }
    try result.check("create the link", path);
}
