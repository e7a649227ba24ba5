/** Commands that meet on one container, ID or cgroup at the same time. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { CgroupSandbox } from "../../support/cgroups.ts";
import { stopAfter } from "../../support/crashes.ts";
import { eventually, hasSystemd, inGuest, testOnHost } from "../../support/host.ts";
import { COMMANDS, explanations } from "../../support/lifecycle-model.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { SEED, seeded } from "../../support/seeded.ts";

let calls = 0;

/** Starts every command before it waits for any. */
function atOnce(box, commandLines) {
  return Promise.all(
    commandLines.map(async (args) => {
      const [stdout, stderr] = ["out", "err"].map((name) => box.path(`race-${name}.${calls++}`));
      const status = await box.spawn(args, { stdout: Bun.file(stdout), stderr: Bun.file(stderr) }).exited;
      return { status, stdout: readOrEmpty(stdout), stderr: readOrEmpty(stderr) };
    }),
  );
}

const eight = (args) => Array.from({ length: 8 }, (_, index) => args(index));

function expectOneWinner(results, losersSay) {
  const losers = results.filter(({ status }) => status !== 0).map(({ stderr }) => stderr);
  expect(losers).toEqual(Array(7).fill(expect.stringContaining(losersSay)));
}

test("of eight simultaneous creates, starts or deletes of one ID, exactly one wins", async () => {
  using box = new Sandbox().script("echo >>/tmp/started; exec sleep 1000");
  if (inGuest && hasSystemd) box.flags = ["--systemd-cgroup"];
  const started = join(box.rootfs, "tmp/started");
  const create = box.launchArgs("create");
  for (let round = 0; round < (inGuest ? 1 : 3); round++) {
    fs.writeFileSync(started, "");
    expectOneWinner(
      await atOnce(
        box,
        eight(() => create),
      ),
      "already exists",
    );
    expect(box.leftovers().filter((item) => item.startsWith("process"))).toEqual([`process ${box.state().pid}`]);
    expectOneWinner(
      await atOnce(
        box,
        eight(() => ["start", box.id]),
      ),
      "cannot start a running container",
    );
    expect(await eventually(() => readOrEmpty(started))).toBe("\n");
    box.ok("kill", box.id, "KILL");
    await box.reaches("stopped");
    expectOneWinner(
      await atOnce(
        box,
        eight(() => ["delete", box.id]),
      ),
      "does not exist",
    );
    expect(box.leftovers()).toEqual([]);
  }
});

testOnHost("of eight simultaneous creates in one cgroup, exactly one wins", async () => {
  using box = new Sandbox();
  box.config.linux.cgroupsPath = box.id;
  box.saveConfig();
  const results = await atOnce(
    box,
    eight((index) => ["create", "--bundle", box.bundle, `${box.id}-${index}`]),
  );
  expectOneWinner(results, "cgroup is not empty");
  const winner = box.ok("list", "--quiet").trim();
  box.ok("start", winner);
  box.ok("delete", "--force", winner);
  expect(box.leftovers()).toEqual([]);
});

testOnHost(
  "random commands at the same time have results that the spec's state machine allows",
  async () => {
    using box = new CgroupSandbox();
    box.flags = ["--log-format", "json"];
    const [create, random] = [box.launchArgs("create"), seeded()];
    const lines = { create, exec: ["exec", box.id, "true"], kill: ["kill", box.id, "KILL"] };
    lines.update = ["update", "--pids-limit", "100", box.id];
    const resultOf = (command, { status, stdout }) => {
      if (command !== "state") return status === 0 ? "ok" : "failed";
      return status === 0 ? JSON.parse(stdout).status : "none";
    };
    const settledStatus = () => {
      const { status, stdout } = box.bunc("state", box.id);
      if (status !== 0) return "none";
      const state = JSON.parse(stdout);
      // A process that has been killed is awake, or has given up its memory, until it is gone.
      const isAsleep = /^State:\s+S.*^VmSize:/ms.test(readOrEmpty(`/proc/${state.pid}/status`));
      return (isAsleep || !["created", "running"].includes(state.status)) && state.status;
    };

    // After a race the status under a pause may be unknown, so every state that is possible is carried along.
    let states = [{ status: "none" }];
    const seen = new Set();
    for (let round = 0; round < 80; round++) {
      // One command in each round leads on, or most rounds would find no container.
      const onward = { none: "create", created: "start", running: "pause", paused: "resume", stopped: "delete" };
      let commands = [onward[states[0].status], ...Array.from({ length: 3 }, () => random.pick(COMMANDS))];
      // A process that is frozen with the container rightly waits for `resume`.
      if (commands.includes("pause")) commands = commands.filter((command) => command !== "exec");
      const outcomes = await atOnce(
        box,
        commands.map((command) => lines[command] ?? [...command.split(" "), box.id]),
      );
      const results = commands.map((command, index) => resultOf(command, outcomes[index]));
      const status = await eventually(settledStatus);

      const story = JSON.stringify({ seed: SEED, round, from: states, commands, outcomes, status });
      expect(outcomes.map(({ stderr }) => stderr).join(""), story).not.toMatch(/"code":"(internal|timeout)"/);
      const ends = states.flatMap((state) => explanations(state, commands, results));
      states = [...new Map(ends.filter((end) => end.status === status).map((end) => [end.resumesAs, end])).values()];
      expect(states, story).not.toEqual([]);
      seen.add(status);
    }
    expect(seen.size).toBeGreaterThanOrEqual(4);
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  },
  300_000,
);

testOnHost("an exec that is overtaken by delete and create does not end up in the new container", async () => {
  using box = new Sandbox().withoutNamespace("pid").detach();
  // Its first message has the old container's namespaces. The cgroup is opened after that.
  const exec = await stopAfter(box, ["exec", "--detach", box.id, "sleep", "999"], { call: "sendmsg", nth: 1 });
  box.ok("delete", "--force", box.id);
  box.detach();
  expect(await exec.finish()).toEqual({ status: 255, stderr: expect.stringContaining("container not running") });
  expect(JSON.parse(box.ok("ps", "--format", "json", box.id))).toEqual([box.state().pid]);
});

testOnHost("SIGKILL ends a container that is paused between the reading of its status and the signal", async () => {
  using box = new Sandbox().detach();
  const kill = await stopAfter(box, ["kill", box.id, "KILL"], { call: "pidfd_open", nth: 1 });
  box.ok("pause", box.id);
  expect(await kill.finish()).toEqual({ status: 0, stderr: "" });
  await box.reaches("stopped");
});

testOnHost("delete --force ends a create that has no process yet, and is about to hang in a hook", async () => {
  using box = new Sandbox();
  box.config.hooks = { prestart: [{ path: "/bin/sleep", args: ["sleep", "1000"] }] };
  const create = await stopAfter(box, box.launchArgs("create"), { call: "renameat2", nth: 1 });
  const remove = await stopAfter(box, ["delete", "--force", box.id], { call: "flock", nth: 2 });
  const [created, removed] = await Promise.all([create.finish(), remove.finish()]);
  expect([created.status, removed.status]).toEqual([1, 0]);
  await eventually(() => box.leftovers().length === 0);
});

testOnHost("delete removes the state though a start is running poststart hooks meanwhile", async () => {
  using box = new Sandbox().script("true");
  box.config.hooks = { poststart: [{ path: "/bin/true" }] };
  // The second call lets go of the lock.
  const start = await stopAfter(box.create(), ["start", box.id], { call: "flock", nth: 2 });
  await box.reaches("stopped");
  const remove = await stopAfter(box, ["delete", box.id], { call: "getdents64", nth: 2 });
  expect([await start.finish(), await remove.finish()]).toEqual(Array(2).fill({ status: 0, stderr: "" }));
  expect(box.leftovers()).toEqual([]);
});

testOnHost("a process that has really been given the container's pid is never signalled", () => {
  using box = new Sandbox();
  box.saveConfig();
  // The script is the first process of a scratch pid namespace, where it may choose the next pid.
  const script = `
    "$@" run --detach --bundle bundle --pid-file pid ${box.id}; pid=$(cat pid)
    sleep 0.02; kill -KILL $pid; while [ -e /proc/$pid ]; do sleep 0.01; done
    echo $((pid - 1)) >/proc/sys/kernel/ns_last_pid; sleep 1000 &
    [ $! = $pid ] && echo reused
    "$@" state ${box.id} | grep -o stopped
    for command in "kill ${box.id} KILL" "stop ${box.id}" "pause ${box.id}" "exec ${box.id} true"; do
      "$@" $command 2>&1 | grep -o "not running"
    done
    "$@" kill --all ${box.id} KILL && "$@" delete --force ${box.id} && echo deleted
    kill -USR1 $pid; wait $pid 2>/dev/null; kill -l $?`;
  box.wrapper = ["unshare", "--pid", "--fork", "--mount-proc", "sh", "-c", script, "sh"];
  const output = box.ok();
  box.wrapper = [];
  expect(output).toBe(`reused\nstopped\n${"not running\n".repeat(4)}deleted\nUSR1\n`);
  expect(box.leftovers()).toEqual([]);
});
