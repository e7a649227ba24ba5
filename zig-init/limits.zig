//! Resource limits, and how the kernel schedules the process.
const std = @import("std");
const linux = std.os.linux;
const failure = @import("failure.zig");
const plan = @import("plan.zig");
const sys = @import("sys.zig");
const Error = failure.Error;

/// Enough descriptors for the init to wait for `start` and run hooks.
const files_needed = 64;

const nofile = @intFromEnum(linux.rlimit_resource.NOFILE);

/// Set if the init has raised it for itself, and the config has no other.
var callers_file_limit: ?plan.Rlimit = null;

const Mask = std.bit_set.ArrayBitSet(usize, 8192);

fn set(limit: plan.Rlimit, soft: u64, hard: u64) Error!void {
    failure.at(limit.field);
    const result = sys.call(.prlimit64, .{ 0, limit.resource, &[2]u64{ soft, hard }, 0 });
    result.check("set", "the limit") catch |err| {
        if (result.errno() != .PERM) return err;
        return failure.explain(err, "raising a hard limit needs CAP_SYS_RESOURCE, and open files stop at fs.nr_open");
    };
}

fn current(limit: plan.Rlimit) Error!linux.rlimit {
    var value: linux.rlimit = undefined;
    try sys.call(.prlimit64, .{ 0, limit.resource, 0, &value }).check("read", "the limit");
    return value;
}

fn starvesInit(limit: plan.Rlimit) bool {
    return limit.resource == nofile and limit.soft < files_needed;
}

/// Raises a soft limit of the caller's that is too low for the set-up.
pub fn makeRoomForFiles(first_private_fd: u32) Error!void {
    var limit: plan.Rlimit = .{ .field = "", .resource = nofile, .soft = 0, .hard = 0 };
    const now = try current(limit);
    if (now.cur >= first_private_fd + files_needed) return;
    try set(limit, @min(first_private_fd + files_needed, now.max), now.max);
    limit.soft = now.cur;
    limit.hard = now.max;
    callers_file_limit = limit;
}

/// Raising takes privilege on the host, which is lost in a user namespace. Lowering must wait until set-up is done.
pub fn raiseHardLimits(rlimits: []const plan.Rlimit) Error!void {
    for (rlimits) |limit| {
        const now = try current(limit);
        if (limit.hard > now.max) try set(limit, now.cur, limit.hard);
    }
}

pub fn applyRlimits(rlimits: []const plan.Rlimit) Error!void {
    for (rlimits) |limit| {
        if (limit.resource == nofile) callers_file_limit = null;
        if (!starvesInit(limit)) try set(limit, limit.soft, limit.hard);
    }
}

/// What `applyRlimits` left for the last moment.
pub fn applyLastRlimits(rlimits: []const plan.Rlimit) Error!void {
    for (rlimits) |limit| if (starvesInit(limit)) try set(limit, limit.soft, limit.hard);
    if (callers_file_limit) |limit| try set(limit, limit.soft, limit.hard);
}

fn maskOf(numbers: []const u16) Mask {
    var mask: Mask = .initEmpty();
    for (numbers) |number| mask.set(number);
    return mask;
}

pub fn setAffinity(affinity: plan.Setting([]const u16)) Error!void {
    failure.at(affinity.field);
    // No CPUs stands for all that the cgroup allows.
    const mask: Mask = if (affinity.value.len == 0) .initFull() else maskOf(affinity.value);
    try sys.call(.sched_setaffinity, .{ 0, @sizeOf(Mask), &mask }).check("set", "the CPU affinity");
}

/// `struct sched_attr`
const SchedulerAttributes = extern struct {
    size: u32 = @sizeOf(SchedulerAttributes),
    policy: u32,
    flags: u64,
    nice: i32,
    priority: i32,
    runtime: u64,
    deadline: u64,
    period: u64,
    utilization_min: u32 = 0,
    utilization_max: u32 = 1024,
};

fn checkPriority(result: sys.Result, action: []const u8, comptime also: []const u8) Error!void {
    result.check(action, "") catch |err| {
        if (result.errno() != .PERM) return err;
        return failure.explain(err, "a raised priority needs CAP_SYS_NICE outside any user namespace" ++ also);
    };
}

/// Joining a cpuset changes the affinity, and a real-time policy needs the cgroup's budget: this must come after.
pub fn applyScheduling(process: plan.Process) Error!void {
    if (process.affinity) |affinity| try setAffinity(affinity);
    if (process.scheduler) |scheduler| {
        failure.at(scheduler.field);
        const wanted = scheduler.value;
        const attributes: SchedulerAttributes = .{
            .policy = wanted.policy,
            .flags = wanted.flags,
            .nice = wanted.nice,
            .priority = wanted.priority,
            .runtime = wanted.runtime,
            .deadline = wanted.deadline,
            .period = wanted.period,
        };
        const also = "; real-time policies need the cgroup's budget, and SCHED_DEADLINE a cpuset with every CPU";
        try checkPriority(sys.call(.sched_setattr, .{ 0, &attributes, 0 }), "sched_setattr", also);
    }
    if (process.io_priority) |priority| {
        failure.at(priority.field);
        const who_process = 1;
        try checkPriority(sys.call(.ioprio_set, .{ who_process, 0, priority.value }), "ioprio_set", "");
    }
    if (process.memory_policy) |policy| {
        failure.at(policy.field);
        const nodes = maskOf(policy.value.nodes);
        try sys.call(.set_mempolicy, .{ policy.value.mode, &nodes, Mask.bit_length }).check("set_mempolicy", "");
    }
    if (process.personality) |personality| {
        failure.at(personality.field);
        try sys.call(.personality, .{personality.value}).check("personality", "");
    }
}
