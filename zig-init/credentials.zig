//! Who the process is and what it may do.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;

const capability_version_3 = 0x20080522;
const CapabilityWord = extern struct { effective: u32, permitted: u32, inheritable: u32 };

/// Whether others of the same user may look into this process through /proc, or trace it.
pub fn setInspectable(inspectable: bool) Error!void {
    try sys.call(.prctl, .{ linux.PR.SET_DUMPABLE, inspectable }).check("prctl", "PR_SET_DUMPABLE");
}

fn checkMapped(result: sys.Result, subject: []const u8) Error!void {
    result.check("set", subject) catch |err| {
        if (result.errno() != .INVAL) return err;
        return failure.explain(err, "each id must be mapped in the user namespace");
    };
}

/// Changing ids resets the dumpable flag to the host's `fs.suid_dumpable`, so the flag is given as well.
pub fn become(identity: plan.Identity, inspectable: bool) Error!void {
    try checkMapped(sys.call(.setresgid, .{ identity.gid, identity.gid, identity.gid }), "the group id");
    try checkMapped(sys.call(.setresuid, .{ identity.uid, identity.uid, identity.uid }), "the user id");
    if (sys.call(.geteuid, .{}).value != identity.uid or sys.call(.getegid, .{}).value != identity.gid) {
        return failure.refuse("set", "the user and group ids", "they did not change");
    }
    try setInspectable(inspectable);
}

/// A keyring that the container's processes find by name, in place of the caller's.
pub fn joinKeyring(keyring: plan.Setting(plan.Text)) Error!void {
    const join_session_keyring = 1;
    const set_permissions = 5;
    const possessor_all_and_user_view_read_search_link = 0x3f1b0000;
    failure.at(keyring.field);
    const joined = sys.call(.keyctl, .{ join_session_keyring, keyring.value });
    // A kernel without keyrings has none to keep apart.
    if (joined.errno() == .NOSYS) return;
    const serial = joined.count("join the session keyring", keyring.value) catch |err|
        return failure.explain(err, "--no-new-keyring does without one");
    // The result is 0 if that keyring was this process's already.
    if (serial == 0) return;
    const result = sys.call(.keyctl, .{ set_permissions, serial, possessor_all_and_user_view_read_search_link });
    try result.check("set the permissions of the keyring", keyring.value);
}

/// Takes the configured user, groups and capabilities. `retained` capabilities stay effective until `execve`, which
/// computes the new sets without regard to them unless `no_new_privs` is set.
pub fn drop(process: plan.Process, retained: u64) Error!void {
    if (process.groups) |groups| {
        failure.at(groups.field);
        try checkMapped(sys.call(.setgroups, .{ groups.value.len, groups.value }), "the supplementary groups");
    }
    failure.at(process.user.field);
    try sys.call(.prctl, .{ linux.PR.SET_KEEPCAPS, 1 }).check("prctl", "PR_SET_KEEPCAPS");
    try become(process.user.value, false);

    failure.at(process.capabilities.field);
    const wanted = process.capabilities.value;
    // Leaving uid 0 cleared the effective set. The inheritable set can only gain what is still in the bounding set.
    const held = try permitted();
    try setSets(held, held, wanted.inheritable);
    for (0..64) |number| {
        if (contains(wanted.bounding, number)) continue;
        const result = sys.call(.prctl, .{ linux.PR.CAPBSET_DROP, number });
        if (result.errno() == .INVAL) break; // Past the kernel's last capability.
        try result.check("drop from", "the bounding set");
    }
    try setSets(wanted.effective | retained, wanted.permitted | retained, wanted.inheritable);

    try sys.call(.prctl, .{ linux.PR.CAP_AMBIENT, linux.PR.CAP_AMBIENT_CLEAR_ALL }).check("clear", "the ambient set");
    for (0..64) |number| if (contains(wanted.ambient, number)) {
        try sys.call(.prctl, .{ linux.PR.CAP_AMBIENT, linux.PR.CAP_AMBIENT_RAISE, number }).check("add to", "the ambient set");
    };
    if (process.inspectable) try setInspectable(true);
}

pub fn keepOnly(capabilities: plan.Setting(plan.Capabilities)) Error!void {
    failure.at(capabilities.field);
    try setSets(capabilities.value.effective, capabilities.value.permitted, capabilities.value.inheritable);
}

fn contains(set: u64, number: usize) bool {
    return set >> @intCast(number) & 1 != 0;
}

fn permitted() Error!u64 {
    var header = [2]u32{ capability_version_3, 0 };
    var words: [2]CapabilityWord = undefined;
    try sys.call(.capget, .{ &header, &words }).check("capget", "");
    return @as(u64, words[1].permitted) << 32 | words[0].permitted;
}

fn setSets(effective: u64, permitted_set: u64, inheritable: u64) Error!void {
    var header = [2]u32{ capability_version_3, 0 };
    var words: [2]CapabilityWord = undefined;
    for (&words, [_]u6{ 0, 32 }) |*word, shift| word.* = .{
        .effective = @truncate(effective >> shift),
        .permitted = @truncate(permitted_set >> shift),
        .inheritable = @truncate(inheritable >> shift),
    };
    try sys.call(.capset, .{ &header, &words }).check("capset", "");
}
