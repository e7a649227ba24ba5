/** The flags with which `run` needs no config, or changes one. */
import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupFile, CgroupSandbox, MIB, PROBES } from "../../support/cgroups.ts";
import { eventually, hasSystemd, inGuest, testIf } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { onTerminal } from "../../support/terminal.ts";
import { linesOf, UserSandbox } from "../../support/users.ts";

const args = (box, flags, script) => ["run", ...flags, box.id, "--", "sh", "-c", script];
const sh = (box, flags, script) => box.ok(...args(box, flags, script)).trimEnd();

/** bunc's exit status, with the report. */
function reported(box, flags, script) {
  const { status, stderr } = box.call(args(box, [...flags, "--report", "report.json"], script));
  expect([stderr.includes("bunc"), box.leftovers()]).toEqual([false, []]);
  return { status, ...JSON.parse(readOrEmpty(box.path("report.json"))) };
}

describe.each([
  ["root", () => new Sandbox()],
  ["an ordinary user", () => new UserSandbox()],
])("for %s", (_who, make) => {
  test("--system-root has the host's programs, read-only, and nothing of its homes, its state or its accounts", () => {
    using box = make();
    const script = `ls /; echo; ls /etc; echo; cut -d: -f1 /etc/passwd; echo; touch /usr/a /etc/a /a 2>&1 | grep -c Read-only
      echo | awk '{ print "awk" }'; pwd; touch file; grep CapEff /proc/self/status; ls /sys/class/net; env | cut -d= -f1 | sort`;
    const [top, etc, users, rest] = sh(box, ["--system-root"], script).split("\n\n").map(linesOf);
    expect(top.filter((name) => !/^(s?bin|lib.*)$/.test(name))).toEqual(["dev", "etc", "proc", "sys", "tmp", "usr"]);
    expect(etc.filter((name) => /shadow|ssh|sudo|machine-id|resolv|hostname/.test(name))).toEqual([]);
    expect([users, rest]).toEqual([
      ["root", "nobody"],
      ["3", "awk", "/tmp", "CapEff: 0000000000000000", "lo", "HOME", "PATH", "PWD"],
    ]);
    expect(box.leftovers()).toEqual([]);
  });

  test("--env, --cwd, --user and --volume set up the process, and exec starts from them", () => {
    using box = make();
    box.write("in:put/file", "given");
    fs.mkdirSync(box.path("out"));
    fs.chmodSync(box.path("out"), 0o777);
    const flags = [
      "--system-root",
      "--env",
      "A=b=c",
      "--cwd",
      "/out",
      "--user",
      "12:34",
      "--volume",
      "in:put:/in:ro",
      "--volume",
      "out:/out",
    ];
    box.ok("run", "--detach", "--idle", ...flags, box.id);
    const script = "echo $A $PWD $(id -u) $(id -g); cp /in/file .; touch /in/other 2>&1 | grep -c Read-only";
    expect(box.ok("exec", box.id, "sh", "-c", script)).toBe("b=c /out 12 34\n1\n");
    expect([readOrEmpty(box.path("out/file")), box.state().status]).toEqual(["given", "running"]);
    expect(box.fails("checkpoint", box.id)).toContain("--system-root");
    box.ok("stop", box.id);
  });

  test("--overlay takes writes that end with the container, and --tmp-size bounds them", () => {
    using box = make();
    const before = fs.readdirSync(box.rootfs, { recursive: true });
    const script =
      "echo new >/etc/passwd; rm -r /bin/ls; mkdir /made; cat /etc/passwd; head -c 2000000 /dev/zero 2>/dev/null >/big; echo $?";
    expect(sh(box, ["--rootfs", box.rootfs, "--overlay", "--tmp-size", "1m"], script)).toBe("new\n1");
    expect(fs.readdirSync(box.rootfs, { recursive: true })).toEqual(before);
    expect(readOrEmpty(`${box.rootfs}/etc/passwd`)).toStartWith("root:");
    expect(sh(box, ["--system-root", "--overlay"], "echo a >/etc/passwd; mkdir /opt; cat /etc/passwd")).toBe("a");
    expect(sh(box, ["--system-root"], "head -c 4 /etc/passwd")).toBe("root");
  });

  test("--network host gives the caller's network, and none a new one", () => {
    using box = make();
    const namespace = (network) => sh(box, ["--system-root", "--network", network], "readlink /proc/self/ns/net");
    expect([namespace("host"), namespace("none")].map((name) => name === fs.readlinkSync("/proc/self/ns/net"))).toEqual(
      [true, false],
    );
  });

  test("--report tells an exit from a signal and a timeout, whatever the status", () => {
    using box = make();
    const ending = (script, ...flags) => reported(box, ["--system-root", ...flags], script);
    expect(ending("exit 137")).toMatchObject({ status: 137, reason: "exit", exitCode: 137, signal: null });
    expect(ending("kill -KILL $$")).toMatchObject({ status: 137, reason: "signal", exitCode: null, signal: "SIGKILL" });
    expect(ending("exit 124", "--timeout", "600")).toMatchObject({ status: 124, reason: "exit" });
    const late = ending("trap '' TERM; setsid sleep 1000 & sleep 1000", "--timeout", "0.3");
    expect(late).toMatchObject({ status: 124, reason: "timeout", exitCode: null, signal: "SIGKILL" });
    expect(late.wallMs).toBeWithin(300, inGuest ? 20_000 : 3000);
  });

  test("a system root has a limit on processes without being asked", () => {
    using box = make();
    // perl is in every Debian, and unlike a shell goes on when a fork fails.
    const script = `exec perl -e 'while (++$n < 400 and defined($pid = fork)) { sleep 100 unless $pid } print $n'`;
    expect(sh(box, ["--system-root"], script)).toBe("255");
  });
});

test("root's --overlay covers /usr too", () => {
  using box = new Sandbox();
  const path = `/usr/share/${box.id}`;
  expect(sh(box, ["--system-root", "--overlay"], `echo written >${path}; cat ${path}`)).toBe("written");
  expect(fs.existsSync(path)).toBe(false);
});

test("the limits are the cgroup's, also over a config's, and the report has what was used", () => {
  using box = new CgroupSandbox().limit({ pids: { limit: 99 } });
  box.detach("--memory", "32m", "--cpus", "0.25", "--pids-limit", "7");
  const { pid } = box.state();
  const files = [["memory.limit_in_bytes", "memory.max"], ["cpu.cfs_quota_us", "cpu.max"], ["pids.max"]];
  expect(files.map((names) => parseInt(cgroupFile(pid, ...names)))).toEqual([32 * MIB, 25_000, 7]);
  box.ok("delete", "--force", box.id);

  const limited = ["--rootfs", box.rootfs, "--memory", "32m"];
  const used = reported(box, limited, `${PROBES} eat 16M`);
  expect(used).toMatchObject({ reason: "exit", exitCode: 0 });
  expect(used.peakMemoryBytes).toBeWithin(16 * MIB, 32 * MIB);
  expect(used.cpuMs).toBeWithin(1, 2 * used.wallMs + (inGuest ? 2000 : 50));
  expect(reported(box, limited, "exec dd if=/dev/urandom of=/dev/null bs=64M count=1 iflag=fullblock")).toMatchObject({
    status: 137,
    reason: "oom",
    signal: "SIGKILL",
  });
});

test("a user with no cgroup gets an error for each limit, and null for each figure", () => {
  using box = new UserSandbox();
  for (const flag of ["--memory=1g", "--cpus=1", "--pids-limit=9"]) {
    const { status, stdout, stderr } = box.bunc(
      "--log-format",
      "json",
      ...args(box, ["--system-root", flag], "echo ran"),
    );
    expect([status, stdout, JSON.parse(stderr).code]).toEqual([1, "", "unsupported"]);
  }
  expect(reported(box, ["--system-root"], "true")).toMatchObject({
    reason: "exit",
    cpuMs: null,
    peakMemoryBytes: null,
  });
});

testIf(inGuest && hasSystemd, "the guest's user, who has a session")(
  "an ordinary user gets limits and figures from their systemd",
  () => {
    using box = new CgroupSandbox().asUser();
    const flags = ["--system-root", "--memory", "32m", "--cpus", "1", "--pids-limit", "20"];
    expect(sh(box, flags, "cd /sys/fs/cgroup; cat memory.max cpu.max pids.max")).toBe(`${32 * MIB}\n100000 100000\n20`);
    const report = reported(box, flags, "exec dd if=/dev/urandom of=/dev/null bs=64M count=1 iflag=fullblock");
    expect(report).toMatchObject({ reason: "oom", peakMemoryBytes: 32 * MIB, cpuMs: expect.any(Number) });
  },
);

test("the init passes on signals from outside once, reaps orphans, and says why a program cannot run", async () => {
  using box = new Sandbox();
  const script = `trap 'echo term; exit 3' TERM; (true &); sleep 0.2; ps -o stat | grep -c Z; echo $$; while :; do sleep 0.05; done`;
  box.script(script).detach("--init");
  await eventually(() => box.output === "0\n2\n");
  box.ok("kill", box.id);
  await box.reaches("stopped");
  expect(box.output).toBe("0\n2\nterm\n");
  box.ok("delete", box.id);
  box.write(`${box.rootfs}/bin/text`, "no program", 0o755);
  expect(box.fails(...box.launchArgs("run", "--init"), "--", "text")).toContain("has no #! line");
  expect(box.fails(...box.launchArgs("run", "--init", "--pids-limit", "1"))).toContain(
    "a program beside the init needs at least 2",
  );
});

test("the init has no capability that the config does not give, though a filter needed one", () => {
  using box = new Sandbox();
  box.config.process.noNewPrivileges = false;
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_ALLOW" };
  const [init, program] = linesOf(
    box.ok(...box.script("grep -h CapPrm /proc/1/status /proc/self/status").launchArgs("run", "--init")),
  );
  expect(init).toBe(program);
});

test("under the init a shell has its terminal and its jobs", async () => {
  using box = new Sandbox();
  using session = onTerminal(box.commandLine(["run", "--system-root", box.id, "--", "bash", "--norc"]));
  await session.shows(/# $/);
  session.type("sh -c 'echo $((6 * 7)); exec sleep 1000'\r");
  await session.shows(/42\r\n/);
  session.type("\x03");
  await session.shows(/42[^]*# $/);
  session.type("exit\r");
  expect(await session.child.exited).toBe(130);
});

test("files go in and out as the container's user's, and no link is followed", () => {
  using box = new Sandbox();
  box.config.process.user = { uid: 7, gid: 8 };
  const sentinel = box.write("sentinel", "untouched");
  for (const [name, target] of [
    ["file", sentinel],
    ["directory", box.directory],
    ["inner", "/etc/passwd"],
  ])
    fs.symlinkSync(target, `${box.rootfs}/tmp/${name}`);
  box.detach().ok("exec", box.id, "mkfifo", "/tmp/fifo");
  const put = (path, ...flags) =>
    box.call(["files", "put", ...flags, box.id, path], { input: "#!/bin/sh\nstat -c %u:%g:%a $0 ${0%/*}" });
  expect(put("/tmp/a/b/script", "--mode", "700").stderr).toBe("");
  expect(box.ok("exec", box.id, "/tmp/a/b/script")).toBe("7:8:700\n7:8:755\n");
  expect(box.ok("files", "get", box.id, "/tmp/a/b/script")).toStartWith("#!/bin/sh");
  for (const path of [
    "/tmp/file",
    "/tmp/directory/sentinel",
    "/tmp/inner",
    "/tmp/fifo",
    "/tmp/a",
    "/proc/1/root/etc/passwd",
  ]) {
    for (const line of [put(path).stderr, box.fails("files", "get", box.id, path)])
      expect(line).toMatch(/symbolic link|not a regular file/);
  }
  expect(readOrEmpty(sentinel)).toBe("untouched");
});

test("--env-file sets variables for run and exec, by lines or by NULs, and the later flag wins", () => {
  using box = new Sandbox();
  const lines = box.write("lines", '# A comment\r\n\nA=lines\r\n  B="b" # c\nC=lines');
  const entries = box.write("entries", "C=one\n#two\0");
  box.ok("run", "--detach", "--idle", "--system-root", "--env=A=flag", "--env-file", lines, box.id);
  const script = 'echo "$A|$B|$C"';
  expect(box.ok("exec", box.id, "sh", "-c", script)).toBe('lines|"b" # c|lines\n');
  expect(box.ok("exec", "--env-file", entries, "--env=B=flag", box.id, "sh", "-c", script)).toBe(
    "lines|flag|one\n#two\n",
  );
});

test("bad flags get one line, and start nothing", () => {
  using box = new Sandbox();
  const bad = [
    "--memory=0",
    "--memory=x",
    "--cpus=0",
    "--pids-limit=-1",
    "--timeout=x",
    "--network=bridge",
    "--user=root",
    "--cwd=a",
    "--env=A",
    "--env-file=absent",
    "--env-file=/dev/zero",
    `--env-file=${box.write("env", "A=a\nB\n")}`,
    "--volume=a",
    "--volume=absent:/a",
    "--volume=/:a",
    "--volume=/:/a:x",
    "--rootfs=/",
    "--bundle=.",
    "--writable",
    "--report=absent/report",
    "--caller-fd=99",
    "--idle",
  ];
  for (const flags of [...bad.map((flag) => [flag]), ["--detach", "--timeout=1"], ["--detach", "--report=a"]]) {
    const { stdout, stderr } = box.bunc("--log-format", "json", ...args(box, ["--system-root", ...flags], "echo ran"));
    expect([flags, stdout, JSON.parse(stderr).code]).toEqual([flags, "", "usage"]);
  }
  expect(box.leftovers()).toEqual([]);
});
