//! bunc's init: the only part of bunc that enters a container. It carries out a plan and decides nothing.
//!
//! Usage: `bunc-init FD [LABEL]`. FD is the socket to the front end. The descriptors below it are the container's.
const std = @import("std");
const linux = std.os.linux;
const change = @import("change.zig");
const channel = @import("channel.zig");
const credentials = @import("credentials.zig");
const descriptors = @import("descriptors.zig");
const devices = @import("devices.zig");
const failure = @import("failure.zig");
const fork = @import("fork.zig");
const hooks = @import("hooks.zig");
const limits = @import("limits.zig");
const mounts = @import("mounts.zig");
const namespaces = @import("namespaces.zig");
const plan = @import("plan.zig");
const procfs = @import("procfs.zig");
const restrictions = @import("restrictions.zig");
const rootfs = @import("rootfs.zig");
const steps = @import("steps.zig");
const sys = @import("sys.zig");
const terminal = @import("terminal.zig");
const Error = failure.Error;
const Process = @import("Process.zig");

pub const std_options: std.Options = .{ .enable_segfault_handler = false };
pub const panic = std.debug.FullPanic(reportPanic);

pub fn main() noreturn {
    if (std.os.argv.len < 2) sys.exit(2);
    const socket = std.fmt.parseInt(u31, std.mem.span(std.os.argv[1]), 10) catch sys.exit(2);
    channel.socket = .{ .number = socket };
    giveUp(run(socket));
}

fn run(first_private_fd: u32) Error {
    try sys.closeFrom(first_private_fd, channel.socket);
    try sys.call(.fcntl, .{ channel.socket, linux.F.SETFD, linux.FD_CLOEXEC }).check("fcntl", "");
    try limits.makeRoomForFiles(first_private_fd);
    try descriptors.fillGaps(first_private_fd);
    _ = sys.call(.prctl, .{ linux.PR.SET_NAME, "bunc-init" });
    _ = sys.call(.umask, .{0o022});

    const request = try channel.receive(.enter);
    const entry = request.body;
    if (entry.timed == true) steps.enable();

    // What takes privilege on the host comes before the namespaces.
    if (entry.keep_procfs or entry.writes.len > 0 or entry.time_offsets != null) try procfs.open();
    try procfs.write(entry.writes);
    try limits.raiseHardLimits(entry.rlimits);
    if (entry.affinity) |affinity| try limits.setAffinity(affinity);
    steps.done("prepare on the host");
    try namespaces.enterBeforeFork(entry, request.fds);
    steps.done("enter the namespaces");
    if (entry.changes_container == true) {
        try change.run(entry);
        sys.exit(0);
    }

    // The container can see the new process from its first instant.
    if (!entry.keep_procfs) procfs.close();
    try credentials.setInspectable(!entry.non_dumpable);
    const task_files = try fork.intoCgroup(entry.create);

    // Waiting for the next message keeps this process quiet until its parent has reported the fork, and until the
    // front end has placed it, if it had to.
    if (entry.rootfs == null) {
        const exec = try channel.receive(.exec);
        try descriptors.replaceStdio(exec.fds);
        try settle(entry, task_files, request.fds);
        return runExec(exec.body, first_private_fd);
    }
    const create = try channel.receive(.create);
    try descriptors.replaceStdio(create.fds);
    try settle(entry, task_files, request.fds);
    return runContainer(create.body, first_private_fd);
}

fn settle(entry: plan.Entry, task_files: []const sys.Fd, namespace_handles: []const sys.Fd) Error!void {
    steps.skipWait();
    try fork.joinTaskFiles(task_files);
    steps.done("join the cgroup");
    // Files cannot be created by a user that the namespace does not map.
    if (entry.setup_user) |identity| try credentials.become(identity, !entry.non_dumpable);
    try namespaces.enterAfterFork(entry, namespace_handles);
    try sys.call(.setsid, .{}).check("setsid", "");
    steps.done("enter the remaining namespaces");
}

fn runContainer(container: plan.Container, first_private_fd: u32) Error {
    procfs.replaceHosts();
    var root = try rootfs.prepare(container.rootfs);
    steps.done("mount the root");
    const unsealed = try mounts.mountAll(&root, container.mounts);
    try devices.createAll(root, container.devices);
    try devices.linkAll(root, container.links);
    steps.done("make devices and links");
    try namespaces.setNames(container);
    steps.done("set names");

    // Hooks expect the mounts in place and the host still in view. They may add network interfaces and files.
    if (container.pause_when_mounted) _ = try channel.ask(.{ .mounted = .{} }, null);
    steps.skipWait();
    try hooks.runAll(container.create_hooks, container.hook_state, &.{null});
    if (container.create_hooks.len > 0) steps.done("run the createContainer hooks");

    // Security labels take effect at the next `execve`, which must not be that of a hook above.
    try procfs.write(container.writes);
    steps.done("write sysctls and labels");
    procfs.close();

    // These create files, so they come before anything is made read-only.
    try terminal.attach(root, container.process, .console);
    failure.at(container.process.cwd.field);
    if (root.make(container.process.cwd.value, .directory)) |cwd| cwd.close() else |err| {
        // It may exist where only the user can look. Entering it will tell.
        if (failure.report.failed.errno != @intFromEnum(linux.E.ACCES)) return err;
    }

    try mounts.seal(unsealed);
    try restrictions.makeReadOnly(root, container.readonly_paths);
    try restrictions.mask(root, container.masked_paths, container.mask_parameters);
    steps.done("make the terminal, read-only paths and masks");
    try devices.reopenNull(root);
    try rootfs.enter(root, container.rootfs);
    steps.done("enter the root");

    const process = try Process.prepare(root, container.process, first_private_fd);
    exitOnSignals();
    failure.at("");
    const committed = try channel.ask(.{ .ready = .{} }, null);
    try channel.awaitStart(if (committed.len > 0) committed[0] else null);
    return giveUpAfterStart(process.execute(container.start_hooks, container.hook_state));
}

fn runExec(exec: plan.Exec, first_private_fd: u32) Error {
    const root = try rootfs.join(exec.chroot);
    try terminal.attach(root, exec.process, .plain);
    steps.done("enter the root and make the terminal");
    const process = try Process.prepare(root, exec.process, first_private_fd);
    return process.execute(&.{}, "");
}

/// The first process of a pid namespace gets no signal that it does not handle, and `kill` must work on a waiting one.
fn exitOnSignals() void {
    const handler = struct {
        fn exit(signal: i32) callconv(.c) void {
            sys.exit(@intCast(128 + signal));
        }
    }.exit;
    const action: linux.Sigaction = .{ .handler = .{ .handler = handler }, .mask = linux.sigemptyset(), .flags = 0 };
    for ([_]u8{ linux.SIG.HUP, linux.SIG.INT, linux.SIG.QUIT, linux.SIG.TERM }) |signal| _ = linux.sigaction(signal, &action, null);
}

fn report() void {
    // If this fails too, the front end is gone and nobody is left to tell.
    channel.send(failure.report, null) catch sys.exit(1);
    if (failure.concernsFiles()) channel.holdStill();
}

fn giveUp(_: Error) noreturn {
    report();
    sys.exit(1);
}

/// By now an engine may be collecting this process's output and exit status, so the front end chooses both.
fn giveUpAfterStart(_: Error) noreturn {
    report();
    const exit = channel.awaitExit() orelse sys.exit(1);
    (sys.Fd{ .number = 2 }).writeAll(exit.message, "") catch {};
    sys.exit(exit.status);
}

fn reportPanic(message: []const u8, _: ?usize) noreturn {
    giveUp(failure.refuse("internal error in", "the init", message));
}

test {
    _ = @import("json.zig");
    _ = @import("passwd.zig");
}
