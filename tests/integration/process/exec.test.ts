import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupV2, eventually } from "../../support/host.ts";
import { readOrEmpty, Sandbox, toJson } from "../../support/sandbox.ts";
import { descriptorSocket, onTerminal, readUntil } from "../../support/terminal.ts";

const sh = (box, script, ...flags) => box.ok("exec", ...flags, box.id, "sh", "-c", script).trimEnd();
const CAPABILITIES = "grep ^Cap /proc/self/status | cut -f2 | sed 's/^0*//' | tr '\\n' ,";

test("a process of exec has the first process's namespaces, cgroup, environment, limits and capabilities", () => {
  using box = new Sandbox();
  box.config.linux.namespaces.push({ type: "cgroup" });
  Object.assign(box.config.process, {
    cwd: "/tmp",
    oomScoreAdj: 55,
    rlimits: [{ type: "RLIMIT_NOFILE", soft: 99, hard: 99 }],
  });
  box.config.process.env.push("KEY=value");
  const facts = (pid) =>
    `cd /proc/${pid}; for n in ns/* cwd root; do readlink $n; done; cat cgroup limits oom_score_adj; grep -E '^(Cap|Uid|Gid|Gro|NoN|Uma)' status; ls fd`;
  box.detach();
  const hostCgroups = readOrEmpty(`/proc/${box.state().pid}/cgroup`);
  box.ok("exec", "--detach", "--pid-file", box.path("pid"), box.id, "sleep", "1000");
  const pid = readOrEmpty(box.path("pid"));
  expect(readOrEmpty(`/proc/${pid}/cgroup`)).toBe(hostCgroups);
  expect(readOrEmpty(`/proc/${pid}/environ`)).toBe("PATH=/bin\0KEY=value\0HOME=/root\0");
  const innerPid = /^NSpid:.*\t(\d+)$/m.exec(readOrEmpty(`/proc/${pid}/status`))[1];
  expect(sh(box, facts(innerPid))).toBe(sh(box, facts(1)));
});

test("exec passes stdio and arguments as they are, and exits with the process's status", () => {
  using box = new Sandbox().create();
  const result = box.call(["exec", box.id, "sh", "-c", 'cat; echo "$@" >&2; exit 17', "sh", "--help", "-t", "--"], {
    input: "in",
  });
  expect(result).toMatchObject({ status: 17, stdout: "in", stderr: "--help -t --\n" });
  expect(box.bunc("exec", box.id, "--", "sh", "-c", "kill -KILL $$").status).toBe(137);
  box.wrapper = ["bash", "-c", `exec "$@" $'\\xff\\xc3\\xa9' 3<${box.write("three", "three\n")} 4</`, "bash"];
  expect(sh(box, 'printf %s "$0" | od -An -tx1; cat <&3; ls /proc/$$/fd; true', "--preserve-fds", "1")).toBe(
    " ff c3 a9\nthree\n0\n1\n2\n3",
  );
  box.wrapper = [];
});

test("flags change the user, groups, directory, environment and capabilities", () => {
  using box = new Sandbox();
  box.config.process.env.push("A=old");
  box.config.process.user.gid = 4;
  box.detach();
  const flags = [
    "-u",
    "1000:7",
    "-g",
    "8",
    "-g",
    "9",
    "--cwd",
    "/etc",
    "-e",
    "A=new",
    "-e",
    "B=x,y",
    "--no-new-privs=false",
  ];
  expect(sh(box, "id -u; id -G; pwd; echo $A $B $HOME; grep NoNewPrivs /proc/self/status", ...flags)).toBe(
    "1000\n7 8 9\n/etc\nnew x,y /home/user\nNoNewPrivs:\t0",
  );
  expect(sh(box, "id -u; id -g", "--user", "1")).toBe("1\n4");
  expect(sh(box, CAPABILITIES)).toBe(",20000420,20000420,20000420,,");
  expect(sh(box, CAPABILITIES, "--cap", "CAP_CHOWN")).toBe(",20000421,20000421,20000421,,");
});

test("--process gives the whole process, and what it leaves out confines it as it does the container", () => {
  using box = new Sandbox();
  box.config.process.rlimits = [{ type: "RLIMIT_NOFILE", soft: 77, hard: 77 }];
  box.detach();
  const run = (more) => {
    const args = ["/bin/sh", "-c", `echo $ONLY $PWD; ulimit -n; ${CAPABILITIES}`];
    const file = box.write("process.json", toJson({ args, cwd: "/etc", env: ["ONLY=this"], ...more }));
    return box.ok("exec", "--process", file, box.id);
  };
  expect(run({})).toBe("this /etc\n77\n,20000420,20000420,20000420,,");
  expect(run({ capabilities: { bounding: ["CAP_KILL"] } })).toBe("this /etc\n77\n,,,20,,");
});

test("execCPUAffinity pins the process", () => {
  using box = new Sandbox();
  box.config.process.execCPUAffinity = { initial: "0-1", final: "0" };
  expect(sh(box.detach(), "grep Cpus_allowed_list /proc/self/status")).toBe("Cpus_allowed_list:\t0");
});

test("bad input is one line and status 255, starts nothing, and writes no pid file", async () => {
  using box = new Sandbox().detach();
  const malformed = box.write("process.json", '{"args": ["true"], "cwd": 5}');
  box.write(`${box.rootfs}/bin/noise`, "\x01\x02\x03\x04", 0o755);
  const exec = (...args) => box.bunc("exec", "--detach", "--pid-file", box.path("pid"), ...args);
  for (const [args, message] of [
    ...["nobody", "", "-1", "1x", "1:", "4294967295", "4294967296"].map((user) => [
      ["--user", user, box.id, "true"],
      "--user",
    ]),
    [["--env", "s3cret", box.id, "true"], "--env: an entry is not of the form NAME=value\n"],
    [["--process", malformed, box.id], "process.json: cwd: expected a string, found a number"],
    [["--cwd", "/missing", box.id, "true"], "process.cwd: chdir /missing: no such file or directory"],
    [["--cgroup", "../out", box.id, "true"], "cgroup"],
    [[box.id], "exec args cannot be empty"],
    [[box.id, "frob"], "executable file not found in $PATH"],
    [[box.id, "noise"], "exec format error"],
  ]) {
    const { status, stderr } = exec(...args);
    expect(stderr).toMatch(/^bunc: [^\n]+\n$/);
    expect([status, stderr]).toEqual([255, expect.stringContaining(message)]);
  }
  expect(JSON.parse(box.ok("ps", "-f", "json", box.id))).toEqual([box.state().pid]);
  box.ok("kill", box.id, "KILL");
  await box.reaches("stopped");
  expect(exec(box.id, "true").stderr).toContain("cannot exec in a stopped container");
  expect(fs.existsSync(box.path("pid"))).toBe(false);
});

test("exec has a terminal by console socket when detached, and by relay in the foreground", async () => {
  using box = new Sandbox().detach();
  using socket = descriptorSocket(box.directory);
  box.ok("exec", "-t", "-d", "--console-socket", socket.path, box.id, "sh", "-c", "tty; ls /dev/console; sleep 1000");
  using master = socket.take().fd;
  expect(await readUntil(master, /directory/)).toMatch(/^\/dev\/pts\/0\r\n.*No such file/);

  using session = onTerminal(box.commandLine(["exec", "-t", box.id, "sh", "-c", "stty size; read x; exit $x"]), {
    cols: 70,
    rows: 20,
  });
  await session.shows(/20 70\r\n/);
  session.type("6\r");
  expect(await session.child.exited).toBe(6);
});

test("foreground exec forwards signals", async () => {
  using box = new Sandbox().detach();
  const child = box.spawn([
    "exec",
    box.id,
    "sh",
    "-c",
    "trap 'exit 8' INT; touch /tmp/up; while :; do sleep 0.05; done",
  ]);
  await eventually(() => fs.existsSync(`${box.rootfs}/tmp/up`));
  child.kill("SIGINT");
  expect(await child.exited).toBe(8);
});

test("--cgroup puts the process in an existing cgroup under the container's", () => {
  using box = new Sandbox();
  box.config.linux.namespaces.push({ type: "cgroup" });
  box.config.mounts.push({ destination: "/sys/fs/cgroup", type: "cgroup", source: "cgroup" });
  sh(box.detach(), "cd /sys/fs/cgroup; cd pids 2>/dev/null; mkdir sub");
  expect(sh(box, "grep -c :/sub$ /proc/self/cgroup", "--cgroup", cgroupV2 ? "sub" : "pids:sub")).toBe("1");
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);
});

test("exec does not join a namespace that the workload made and the config does not list", async () => {
  using box = new Sandbox().withoutNamespace("uts");
  Object.assign(box.config.process, { user: { uid: 1000, gid: 1000 }, args: ["unshare", "-ru", "sleep", "1000"] });
  const { pid } = box.detach().state();
  await eventually(() => readOrEmpty(`/proc/${pid}/comm`) === "sleep\n");
  const seen = box.ok(
    "exec",
    "--user",
    "0:0",
    box.id,
    "sh",
    "-c",
    "touch /tmp/made; for ns in user uts; do readlink /proc/self/ns/$ns; done",
  );
  expect(seen).toBe(["user", "uts"].map((type) => `${fs.readlinkSync(`/proc/self/ns/${type}`)}\n`).join(""));
  expect(fs.statSync(`${box.rootfs}/tmp/made`).uid).toBe(0);
});

test("every exec gets the same process, whether it reads the config or what an earlier exec has left of it", () => {
  using box = new Sandbox();
  box.config.process.rlimits = [{ type: "RLIMIT_CPU", soft: 2n ** 63n + 1n, hard: 2n ** 64n - 1n }];
  box.config.annotations = { bigint: "no number" };
  box.config.linux.seccomp = {
    defaultAction: "SCMP_ACT_ALLOW",
    syscalls: [{ names: ["mkdir", "mkdirat"], action: "SCMP_ACT_ERRNO" }],
  };
  box.detach();
  const observe = () => box.ok("exec", box.id, "sh", "-c", "grep cpu /proc/self/limits; mkdir /tmp/x 2>&1; true");
  const first = observe();
  expect(first).toMatch(/ 9223372036854775809 +unlimited .*Operation not permitted/s);
  expect(observe()).toBe(first);

  const path = `${box.stateRoot}/${box.id}/exec-config`;
  const [stamp, json] = fs.readFileSync(path, "utf8").split("\n");
  const unfiltered = JSON.stringify({ ...JSON.parse(json), filter: undefined });
  for (const text of ["", `${stamp}\n${json.slice(0, 50)}`, `another build\n${unfiltered}`]) {
    fs.writeFileSync(path, text);
    expect(observe()).toBe(first);
  }
});
