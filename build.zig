const std = @import("std");

pub fn build(b: *std.Build) void {
    // The baseline CPU, because the init is shipped to other machines.
    const target = b.standardTargetOptions(.{ .default_target = .{ .os_tag = .linux, .cpu_model = .baseline } });

    const init = program(b, target, "bunc-init", "zig-init/main.zig");
    b.installArtifact(init);

    const prelude = program(b, target, "bunc-prelude", "zig-init/prelude.zig");
    prelude.root_module.addAnonymousImport("bunc-init", .{ .root_source_file = init.getEmittedBin() });
    prelude.setLinkerScript(b.path("zig-init/prelude.ld"));
    b.installArtifact(prelude);

    const tools = b.step("test-tools", "Build the programs that the tests run");
    tools.dependOn(&b.addInstallArtifact(program(b, target, "protocol-echo", "zig-init/protocol_echo.zig"), .{}).step);
    tools.dependOn(&b.addInstallArtifact(program(b, target, "syscall-probe", "tests/probe/syscall.zig"), .{}).step);
    tools.dependOn(&b.addInstallArtifact(program(b, target, "view-probe", "tests/probe/view.zig"), .{}).step);
    tools.dependOn(&b.addInstallArtifact(program(b, target, "deny", "tests/probe/deny.zig"), .{}).step);
    tools.dependOn(&b.addInstallArtifact(program(b, target, "notify", "tests/probe/notify.zig"), .{}).step);

    const tests = b.addTest(.{
        .root_module = b.createModule(.{ .root_source_file = b.path("zig-init/main.zig"), .target = target }),
    });
    b.step("test", "Run the init's unit tests").dependOn(&b.addRunArtifact(tests).step);
}

/// Static, without libc, and with bounds checks kept.
fn program(b: *std.Build, target: std.Build.ResolvedTarget, name: []const u8, root: []const u8) *std.Build.Step.Compile {
    const executable = b.addExecutable(.{
        .name = name,
        .root_module = b.createModule(.{
            .root_source_file = b.path(root),
            .target = target,
            .optimize = .ReleaseSafe,
            .single_threaded = true,
            .strip = true,
            .unwind_tables = .none,
        }),
    });
    // Zig's start-up code raises RLIMIT_STACK to this size, and the container would inherit that.
    executable.stack_size = 64 * 1024;
    return executable;
}
