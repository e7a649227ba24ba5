//! The steps that a container's first process and those of `exec` have in common.
const Process = @This();

const linux = @import("std").os.linux;
const channel = @import("channel.zig");
const credentials = @import("credentials.zig");
const failure = @import("failure.zig");
const hooks = @import("hooks.zig");
const limits = @import("limits.zig");
const memory = @import("memory.zig");
const passwd = @import("passwd.zig");
const plan = @import("plan.zig");
const program = @import("program.zig");
const seccomp = @import("seccomp.zig");
const steps = @import("steps.zig");
const supervisor = @import("supervisor.zig");
const sys = @import("sys.zig");
const Error = failure.Error;
const Root = @import("Root.zig");

wanted: plan.Process,
path: plan.Text,
args: [*]const ?[*:0]const u8,
env: [*]const ?[*:0]const u8,
filter: ?seccomp.Filter,
keeps_admin: bool,

/// Does all that can be done ahead of `execve`. `root` must be the root directory by now, and is closed.
/// Descriptors from `first_private_fd` up are closed too, but for the channel.
pub fn prepare(root: Root, wanted: plan.Process, first_private_fd: u32) Error!Process {
    const filter = if (wanted.filter) |filter| try seccomp.Filter.decode(filter) else null;
    failure.at(wanted.user.field);
    const home = if (wanted.home_from_passwd) try memory.concat(&.{ "HOME=", try passwd.homeOf(root, wanted.user.value.uid) }) else null;
    const args = try memory.pointers(wanted.args.value, null);
    const env = try memory.pointers(wanted.env, home);

    // Root may be able to enter a directory that the user cannot, and on NFS the other way round.
    const entered = if (enterDirectory(root, wanted.cwd)) true else |_| false;
    if (wanted.keyring) |keyring| try credentials.joinKeyring(keyring);
    try limits.applyScheduling(wanted);
    try limits.applyRlimits(wanted.rlimits);
    _ = sys.call(.umask, .{wanted.umask});
    steps.done("apply the process settings");

    if (wanted.traced) |traced| try awaitTracer(traced.inspectable);
    if (wanted.no_new_privileges) try sys.call(.prctl, .{ linux.PR.SET_NO_NEW_PRIVS, 1 }).check("prctl", "PR_SET_NO_NEW_PRIVS");
    // Without `no_new_privs` the filter takes this capability to install. Keeping it lets the filter come last.
    // The kernel is asked, since the caller may have set the flag, and then `execve` could pass the capability on.
    const needs_admin = filter != null and sys.call(.prctl, .{linux.PR.GET_NO_NEW_PRIVS}).value != 1;
    try credentials.drop(wanted, if (needs_admin) 1 << linux.CAP.SYS_ADMIN else 0);
    // A change of ids clears the parent-death signal, so it cannot be set sooner.
    if (wanted.die_with_parent == true) try sys.call(.prctl, .{ linux.PR.SET_PDEATHSIG, linux.SIG.KILL }).check("prctl", "PR_SET_PDEATHSIG");
    if (wanted.subreaper == true) try sys.call(.prctl, .{ linux.PR.SET_CHILD_SUBREAPER, 1 }).check("prctl", "PR_SET_CHILD_SUBREAPER");
    if (!entered) try enterDirectory(root, wanted.cwd);
    steps.done("drop privileges");

    // From here on no path, not even one through /proc/self/fd, leads out of the container.
    try sys.closeFrom(first_private_fd, channel.socket);
    const path = try program.find(wanted);
    steps.done("find the program");
    return .{ .wanted = wanted, .path = path, .args = args, .env = env, .filter = filter, .keeps_admin = needs_admin };
}

/// This comes while the process has all capabilities, which keeps out any tracer in the container that has fewer.
fn awaitTracer(inspectable: bool) Error!void {
    failure.at("");
    _ = try channel.ask(.{ .stderr = .{} }, .{ .number = 2 });
    if (inspectable) try credentials.setInspectable(true);
    _ = try channel.ask(.{ .trace = .{} }, null);
    try credentials.setInspectable(false);
}

fn enterDirectory(root: Root, cwd: plan.Setting(plan.Text)) Error!void {
    failure.at(cwd.field);
    const directory = try root.lookUp(cwd.value, sys.directory_handle).fd("chdir", cwd.value);
    defer directory.close();
    try directory.enter(cwd.value);
}

/// Returns only on failure. On success the kernel closes the channel, which is how the front end knows.
pub fn execute(self: Process, start_hooks: []const plan.Hook, hook_state: plan.Text) Error {
    // Hooks here are the image's programs, so they run under the filter. Otherwise it need allow nothing but `execve`.
    if (start_hooks.len == 0) try limits.applyLastRlimits(self.wanted.rlimits);
    if (self.filter) |filter| try filter.install();
    if (start_hooks.len > 0) {
        try hooks.runAll(start_hooks, hook_state, self.env);
        try limits.applyLastRlimits(self.wanted.rlimits);
    }
    if (self.wanted.supervised == true) {
        // A recorder takes this call as the sign that the filter is in force.
        _ = sys.call(.getpid, .{});
        // No `execve` takes from a supervisor the capability that it was left for the filter.
        if (self.keeps_admin) try credentials.keepOnly(self.wanted.capabilities);
        try supervisor.start(self.wanted.args.value.len > 0);
    }
    failure.at(self.wanted.args.field);
    return failure.raise("execve", self.path, sys.call(.execve, .{ self.path, self.args, self.env }).errno());
}
