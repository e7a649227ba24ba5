/** A caller that is limited or sandboxed: bunc runs, or says in one line what is in its way. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { denying } from "../../support/denying.ts";
import { hasSystemd, inGuest, testIf, testOnHost } from "../../support/host.ts";
import { BUNC, Sandbox } from "../../support/sandbox.ts";
import { UserSandbox } from "../../support/users.ts";

const [KIB, MIB] = [1 << 10, 1 << 20];

testOnHost("bunc runs under any limit on its stack, data or address space that leaves it room", () => {
  using box = new Sandbox();
  const sizes = (from, to, step) =>
    Array.from({ length: (to - from) / step }, (_, index) => (from + index * step) * MIB);
  const limits = [
    ...[32 * KIB, 64 * KIB, 256 * KIB, 512 * KIB, MIB, "unlimited"].map((size) => `--stack=${size}`),
    ...[...sizes(96, 256, 16), ...sizes(400, 5400, 250)].map((size) => `--data=${size}`),
    ...sizes(240, 4240, 400).map((size) => `--as=${size}`),
    ...["--sigpending=0", "--memlock=0", "--nproc=1", "--nofile=40", `--fsize=${MIB}`],
  ];
  const failures = limits.filter((limit) => {
    box.wrapper = ["prlimit", limit];
    const { status, stdout, stderr } = box.script("echo ran").run();
    return status !== 0 || stdout + stderr !== "ran\n";
  });
  expect(failures).toEqual([]);
});

test.each([
  [`--as=${200 * MIB}`, "RLIMIT_AS"],
  [`--data=${50 * MIB}`, "RLIMIT_DATA"],
  ["--nofile=4", "RLIMIT_NOFILE"],
])("under prlimit %s, the error names the limit", (limit, name) => {
  using box = new Sandbox();
  box.wrapper = ["prlimit", limit];
  expect(box.refused()).toContain(`${name} (ulimit`);
});

testOnHost("a hard limit on file size that leaves no room for the init is named", () => {
  using box = new Sandbox();
  box.wrapper = ["setpriv", "--bounding-set=-sys_resource", "prlimit", `--fsize=${64 * KIB}`];
  expect(box.refused()).toContain("RLIMIT_FSIZE (ulimit -f) is too low");
});

testIf(process.arch === "x64" && Bun.which("qemu-x86_64"), "qemu-user on x86-64")(
  "bunc runs on a Nehalem processor, and says so on an older one",
  () => {
    const on = (cpu) => Bun.spawnSync(["qemu-x86_64", "-cpu", cpu, BUNC, "--version"]);
    expect(String(on("Nehalem").stdout)).toStartWith("bunc version");
    for (const { exitCode, stderr } of [on("qemu64"), on("core2duo")]) {
      expect([exitCode, String(stderr)]).toEqual([1, expect.stringContaining("bunc: this processor is too old")]);
    }
  },
);

const memfdTest = testIf(fs.existsSync("/proc/sys/vm/memfd_noexec"), "Linux 6.3");

/** The setting belongs to the new pid namespace, and the container ends with that. */
const withoutExecutableMemfds = (script) => [
  ...["unshare", "--mount", "--pid", "--fork", "--mount-proc", "sh", "-ec"],
  ...[`echo 2 >/proc/sys/vm/memfd_noexec; ${script}`, "sh"],
];

memfdTest("with vm.memfd_noexec=2 the init runs, from a file that even the host's root cannot write", () => {
  using box = new Sandbox();
  const bunc = `${box.executable} --root ${box.stateRoot}`;
  box.wrapper = withoutExecutableMemfds(`"$@"; exec 7<"/proc/$(cat pid)/exe"; ${bunc} start ${box.id}
    ${bunc} exec ${box.id} echo ran; ${bunc} delete --force ${box.id}
    chmod 777 /proc/self/fd/7 2>&1 || true; { echo changed >>/proc/self/fd/7; } 2>&1 || true`);
  const lines = box.ok(...box.launchArgs("create", "--pid-file", "pid")).split("\n");
  const refusal = expect.stringContaining("Read-only file system");
  expect(lines).toEqual(["ran", refusal, refusal, ""]);
});

memfdTest("an ordinary user's container runs with vm.memfd_noexec=2", () => {
  using box = new UserSandbox();
  box.wrapper = withoutExecutableMemfds('"$@"');
  expect(box.sh("echo ran")).toBe("ran");
});

test("with only processes in /proc, containers run, and are the same containers to a caller who sees all", () => {
  using box = new Sandbox();
  const pidsOnly = [
    "unshare",
    "--mount",
    "sh",
    "-ec",
    'mount -t proc -o hidepid=2,subset=pid proc /proc; exec "$@"',
    "sh",
  ];
  box.config.linux.sysctl = { "net.ipv4.ip_forward": "1" };
  box.wrapper = pidsOnly;
  box.detach();
  expect(box.ok("exec", box.id, "cat", "/proc/sys/net/ipv4/ip_forward")).toBe("1\n");
  expect(JSON.parse(box.bunc("doctor", "--format", "json").stdout).ready).toBe(true);
  box.wrapper = [];
  expect(box.state().status).toBe("running");
  box.ok("delete", "--force", box.id);
  box.detach().wrapper = pidsOnly;
  expect(box.state().status).toBe("running");
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);
});

const BLOCKED = [
  ["openat2", "ENOSYS", "RestrictSUIDSGID="],
  ["move_mount", "kill", "@mount"],
  ...(inGuest
    ? []
    : [
        ["fsopen", "EPERM", "@mount"],
        ["mount_setattr", "ENOSYS", "@mount"],
        ["pivot_root", "EPERM", "@mount"],
        ["pidfd_open", "ENOSYS", "SystemCallFilter="],
        ["close_range", "EPERM", "SystemCallFilter="],
        ["statx", "EPERM", "SystemCallFilter="],
        ["faccessat2", "ENOSYS", "SystemCallFilter="],
      ]),
];

test.each(BLOCKED)(
  "a blocked %s (%s) is named by the error and by doctor, with a likely cause",
  (call, answer, cause) => {
    using box = new Sandbox();
    box.wrapper = denying(call, answer);
    const error = box.fails(...box.launchArgs("create"));
    const { status, stdout } = box.bunc("doctor", "--format", "json");
    box.wrapper = [];
    expect(error).toContain(`(the system call ${call} is blocked: `);
    expect(error).toContain(cause);
    const check = JSON.parse(stdout).checks.find(({ name }) => name === "system-calls");
    expect([status, check]).toMatchObject([1, { status: "error", detail: `the system call ${call} is blocked` }]);
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  },
);

testOnHost("a blocked call that the container does not need is not blamed for another failure", () => {
  using box = new Sandbox();
  box.wrapper = denying("bpf", "kill");
  box.flags = ["--cgroup-manager", "disabled"];
  expect(box.sh("echo ran")).toBe("ran");
  box.config.mounts.push({ destination: "/data", source: box.path("absent"), options: ["bind"] });
  expect(box.refused()).toEndWith("no such file or directory");
});

testIf(inGuest && hasSystemd, "the guest's systemd")("bunc runs in a unit with systemd's sandboxing", () => {
  using box = new Sandbox();
  const inUnit = (...settings) => {
    box.wrapper = [
      "systemd-run",
      "--quiet",
      "--wait",
      "--pipe",
      "--collect",
      ...settings.flatMap((each) => ["-p", each]),
    ];
    return box.script("echo ran").run();
  };
  const yes = ["MemoryDenyWriteExecute", "NoNewPrivileges", "LockPersonality", "RestrictRealtime", "ProtectClock"];
  yes.push("ProtectKernelModules", "ProtectKernelLogs", "PrivateNetwork", "PrivateIPC", "PrivateMounts", "ProtectHome");
  const others = ["ProtectSystem=full", "ProtectProc=invisible", "ProcSubset=pid", "RestrictAddressFamilies=AF_UNIX"];
  others.push(
    "SystemCallArchitectures=native",
    "SystemCallFilter=@system-service @mount @sandbox bpf sethostname",
    "UMask=077",
  );
  expect(inUnit(...yes.map((name) => `${name}=yes`), ...others)).toMatchObject({
    status: 0,
    stdout: "ran\n",
    stderr: "",
  });
  expect(inUnit("RestrictSUIDSGID=yes").stderr).toContain("the system call openat2 is blocked");
  expect(inUnit("RestrictNamespaces=yes").stderr).toContain("RestrictNamespaces=");
  box.wrapper = [];
});
