import { expect, test } from "bun:test";
import { machine } from "node:os";
import { inGuest, testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { linesOf, withUserNamespace } from "../../support/users.ts";

const onHost = (...command) => linesOf(Bun.spawnSync(command.map(String)).stdout.toString());

/** What the kernel says of the first process, and of one that `exec` adds. */
function ofBothProcesses(box, observe) {
  const pidFile = box.path("exec.pid");
  box.ok("exec", "--detach", "--pid-file", pidFile, box.id, "sleep", "1000");
  return [box.state().pid, onHost("cat", pidFile)[0]].map(observe);
}

const policyOf = (pid) => onHost("chrt", "--pid", pid).map((line) => line.split(": ")[1]);

test("the scheduler, I/O priority, personality and memory policy hold for the first process and for exec", () => {
  using box = new Sandbox();
  box.config.process.scheduler = { policy: "SCHED_BATCH", nice: 7, flags: ["SCHED_FLAG_RESET_ON_FORK"] };
  box.config.process.ioPriority = { class: "IOPRIO_CLASS_BE", priority: 6 };
  box.config.linux.personality = { domain: "LINUX32" };
  box.config.linux.memoryPolicy = { mode: "MPOL_INTERLEAVE", nodes: "0", flags: ["MPOL_F_STATIC_NODES"] };
  const observed = ofBothProcesses(box.detach(), (pid) => [
    policyOf(pid)[0],
    ...onHost("busybox", "awk", "{ print $19 }", `/proc/${pid}/stat`),
    ...onHost("ionice", "--pid", pid),
    ...onHost("cat", `/proc/${pid}/personality`),
    onHost("cat", `/proc/${pid}/numa_maps`)[0].split(" ")[1],
  ]);
  const expected = ["SCHED_BATCH|SCHED_RESET_ON_FORK", "7", "best-effort: prio 6", "00000008", "interleave=static:0"];
  expect(observed).toEqual([expected, expected]);
  expect(box.ok("exec", box.id, "uname", "-m")).toBe(machine() === "x86_64" ? "i686\n" : "armv8l\n");
});

test("an I/O priority out of range is refused in a config, and is the nearest in the file of exec", () => {
  using box = new Sandbox();
  const ioPriority = { class: "IOPRIO_CLASS_BE", priority: 8 };
  box.config.process.ioPriority = ioPriority;
  expect(box.refused()).toContain("process.ioPriority.priority");
  box.config.process.ioPriority = undefined;
  const file = box.write("process.json", JSON.stringify({ args: ["/bin/sleep", "1000"], cwd: "/", ioPriority }));
  const pidFile = box.path("exec.pid");
  const { stderr } = box.detach().bunc("exec", "--detach", "--pid-file", pidFile, "--process", file, box.id);
  expect(stderr).toContain("the nearest is used");
  expect(onHost("ionice", "--pid", ...onHost("cat", pidFile))).toEqual(["best-effort: prio 7"]);
});

testIf(inGuest, "the guest, since real-time tasks compete with the whole host")(
  "real-time policies are applied",
  () => {
    for (const [scheduler, expected] of [
      [{ policy: "SCHED_FIFO", priority: 3 }, ["SCHED_FIFO", "3"]],
      [
        { policy: "SCHED_DEADLINE", runtime: 3e7, deadline: 9e7, period: 1e8 },
        ["SCHED_DEADLINE", "0", "30000000/90000000/100000000"],
      ],
    ]) {
      using box = new Sandbox();
      Object.assign(box.config.process, { scheduler, ioPriority: { class: "IOPRIO_CLASS_RT", priority: 1 } });
      const { pid } = box.detach().state();
      expect([...policyOf(pid), ...onHost("ionice", "--pid", pid)]).toEqual([...expected, "realtime: prio 1"]);
    }
  },
);

test("a priority or a memory node that the container cannot have is refused by field", () => {
  using box = withUserNamespace(new Sandbox());
  box.config.process.scheduler = { policy: "SCHED_OTHER", nice: -5 };
  expect(box.refused()).toMatch(/process\.scheduler: .*needs CAP_SYS_NICE outside any user namespace/);
  box.config.process.scheduler = undefined;
  box.config.linux.memoryPolicy = { mode: "MPOL_BIND", nodes: "63" };
  expect(box.refused()).toContain("linux.memoryPolicy: set_mempolicy: invalid argument");
});
