/** What the container's first process gets: arguments, environment, user, limits and capabilities. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { Sandbox } from "../../support/sandbox.ts";

const statusOf = (text) =>
  Object.fromEntries(text.split("\n").map((line) => line.split(/:\s*/).map((part) => part.trim())));
const mask = (bits) => bits.toString(16).padStart(16, "0");

test("the process gets its arguments and exactly its environment, with HOME from the image", () => {
  using box = new Sandbox();
  const long = "x".repeat(100_000);
  box.config.process.user = { uid: 1000, gid: 1000 };
  box.config.process.env = ["A=1", "PATH=/nowhere:/bin", "A=2", "EMPTY=", `LONG=${long}`, 'TEXT=é "=\\\n'];
  box.config.process.args = ["env"];
  expect(box.run().stdout).toBe(`PATH=/nowhere:/bin\nA=2\nEMPTY=\nLONG=${long}\nTEXT=é "=\\\n\nHOME=/home/user\n`);
  box.config.process.args = ["printf", "[%s]", "", "a b", "é"];
  expect(box.run().stdout).toBe("[][a b][é]");
});

test("the process gets its user, groups, umask, working directory, limits and OOM score", () => {
  using box = new Sandbox();
  Object.assign(box.config.process, {
    user: { uid: 1234, gid: 5678, additionalGids: [7, 99], umask: 0o027 },
    cwd: "/made/for/it",
    oomScoreAdj: 321,
    rlimits: [
      { type: "RLIMIT_NOFILE", soft: 20, hard: 30 },
      { type: "RLIMIT_FSIZE", soft: 9007199254740993n, hard: 18446744073709551615n },
    ],
  });
  const output = box.sh("pwd; echo $HOME; cat /proc/self/oom_score_adj /proc/self/limits /proc/self/status");
  expect(output).toStartWith("/made/for/it\n/\n321\n");
  expect(output).toMatch(/^Max open files +20 +30 /m);
  expect(output).toMatch(/^Max file size +9007199254740993 +unlimited /m);
  expect(statusOf(output)).toMatchObject({
    Uid: "1234\t1234\t1234\t1234",
    Gid: "5678\t5678\t5678\t5678",
    Groups: "7 99",
    Umask: "0027",
    NoNewPrivs: "1",
  });
});

test("all five capability sets are as configured, and absent ones are empty", () => {
  using box = new Sandbox();
  box.config.process.args = ["cat", "/proc/self/status"];
  box.config.process.user.uid = 1000;
  box.config.process.noNewPrivileges = false;
  const [kill, chown, bpf] = ["CAP_KILL", "CAP_CHOWN", "CAP_BPF"];
  box.config.process.capabilities = {
    bounding: [kill, chown, bpf],
    permitted: [kill, bpf],
    effective: [kill],
    inheritable: [chown, bpf],
    ambient: [bpf],
  };
  box.create();
  const waiting = statusOf(fs.readFileSync(`/proc/${box.state().pid}/status`, "utf8"));
  const BPF = 1n << 39n;
  const kept = { CapBnd: mask(BPF | 0x21n), CapInh: mask(BPF | 1n), CapAmb: mask(BPF), NoNewPrivs: "0" };
  expect(waiting).toMatchObject({ ...kept, CapPrm: mask(BPF | 0x20n), CapEff: mask(0x20n) });
  box.ok("delete", "--force", box.id);
  // `execve` leaves a user other than root with only the ambient capabilities.
  expect(statusOf(box.run().stdout)).toMatchObject({ ...kept, CapPrm: mask(BPF), CapEff: mask(BPF) });

  box.config.process.user.uid = 0;
  delete box.config.process.capabilities;
  const none = mask(0n);
  expect(statusOf(box.run().stdout)).toMatchObject({
    CapBnd: none,
    CapPrm: none,
    CapEff: none,
    CapInh: none,
    CapAmb: none,
  });
});

test("a capability that cannot be granted is a warning", () => {
  using box = new Sandbox();
  box.wrapper = ["setpriv", "--bounding-set", "-net_raw"];
  box.grant("CAP_NET_RAW").config.process.capabilities.ambient = ["CAP_KILL"];
  const { status, stdout, stderr } = box.script("cat /proc/self/status").run();
  expect(status).toBe(0);
  expect(statusOf(stdout)).toMatchObject({ CapBnd: mask(0x20000420n), CapAmb: mask(0n) });
  expect(stderr).toMatch(/warning: .*cannot grant CAP_NET_RAW.*\n.*warning: .*can't raise ambient capability CAP_KILL/);
});

test("nothing of the caller's or of Bun's process state reaches the container or a hook", () => {
  using box = new Sandbox();
  const limits = "ulimit -Sn; ulimit -Ss";
  box.wrapper = [
    "bash",
    "-c",
    `umask 077; ulimit -Sn 700 -Ss 4000; trap "" INT CHLD; taskset 1 "$@" 3</ 9</; exit $?`,
    "bash",
  ];
  box.config.hooks = {
    prestart: [{ path: "/bin/sh", args: ["sh", "-c", `(${limits}; ls /proc/self/fd) >${box.path("hook")}`] }],
  };
  box.config.mounts.push({ destination: "/made/here", type: "tmpfs" });
  const output = box.sh(`${limits}; ls /proc/$$/fd; stat -c %a /made; cat /proc/self/status`);
  expect(output).toStartWith("700\n4000\n0\n1\n2\n755\n");
  const own = statusOf(fs.readFileSync("/proc/self/status", "utf8"));
  expect(statusOf(output)).toMatchObject({ SigBlk: mask(0n), Umask: "0022", Cpus_allowed: own.Cpus_allowed });
  // The 3 is that of `ls` itself.
  expect(fs.readFileSync(box.path("hook"), "utf8")).toBe("700\n4000\n0\n1\n2\n3\n");
  box.config.process.args = ["cat", "/proc/self/status"];
  expect(statusOf(box.run().stdout).SigIgn).toBe(mask(0n));
});

test("--preserve-fds and LISTEN_FDS pass exactly those descriptors", () => {
  using box = new Sandbox();
  const [a, b] = [box.write("a", "first\n"), box.write("b", "second\n")];
  const passing = (variables) => ["bash", "-c", `${variables} exec "$@" 3<${a} 4<${b} 5</`, "bash"];
  box.script('ls /proc/$$/fd; cat <&3; cat <&4; echo "$LISTEN_FDS $LISTEN_PID"');

  box.wrapper = passing("LISTEN_FDS=1 LISTEN_PID=$$");
  expect(box.run("--preserve-fds", "1").stdout).toBe("0\n1\n2\n3\n4\nfirst\nsecond\n1 1\n");
  box.wrapper = passing("LISTEN_FDS=1 LISTEN_PID=1");
  expect(box.run("--preserve-fds", "2").stdout).toBe("0\n1\n2\n3\n4\nfirst\nsecond\n \n");
  expect(box.refused("--preserve-fds", "4")).toContain("--preserve-fds: descriptor 6 is not open");
});

test("a user other than root can open its stdout again when that is a pipe", () => {
  using box = new Sandbox();
  box.config.process.user.uid = 1000;
  box.wrapper = ["sh", "-c", '"$@" | cat', "sh"];
  expect(box.sh("echo hello >/dev/stdout")).toBe("hello");
});

test("the container has a session keyring of its own, unless --no-new-keyring", () => {
  using box = new Sandbox();
  box.script(`grep -c _ses.${box.id} /proc/keys`);
  expect(box.run("--no-new-keyring").stdout).toBe("0\n");
  expect(box.run().stdout).toBe("1\n");
});

test("a capability outside the bounding set is in no set of the program, with a warning", () => {
  using box = new Sandbox();
  const both = ["CAP_KILL", "CAP_SYS_ADMIN"];
  box.config.process.capabilities = {
    bounding: ["CAP_KILL"],
    effective: both,
    permitted: both,
    inheritable: both,
    ambient: both,
  };
  const sets = box.warned(
    "cannot grant CAP_SYS_ADMIN, which the bounding set lacks",
    "awk '/^Cap/ { print $2 }' /proc/self/status",
  );
  expect(sets.split("\n")).toEqual(Array(5).fill("0000000000000020"));
});
