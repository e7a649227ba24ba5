/** SIGKILL at every step. In the guest it is a sample of the steps, under the systemd driver. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { CgroupSandbox, MIB, VIEWS } from "../../support/cgroups.ts";
import {
  expectCleanDelete,
  expectTruth,
  FRONT_END_CALLS,
  INIT_CALLS,
  killAt,
  record,
  stepsOf,
  wasKilled,
} from "../../support/crashes.ts";
import { hasSystemd, inGuest, testIf, testOnHost } from "../../support/host.ts";
import { seeded } from "../../support/seeded.ts";

const TIMEOUT_MS = 600_000;

function sandbox(view = VIEWS[0]) {
  const box = new CgroupSandbox(view).limit({ memory: { limit: 64 * MIB }, pids: { limit: 50 } });
  if (inGuest && hasSystemd) box.flags = ["--systemd-cgroup"];
  box.config.linux.seccomp = {
    defaultAction: "SCMP_ACT_ALLOW",
    syscalls: [{ names: ["acct"], action: "SCMP_ACT_ERRNO" }],
  };
  box.config.hooks = { prestart: [{ path: "/bin/true" }], poststart: [{ path: "/bin/true" }] };
  return box;
}

/** Here the mounts are on the host, and the other processes outlive the first. */
function withoutNamespaces() {
  const box = sandbox().script("sleep 999 & exec sleep 1000");
  box.config.linux.namespaces = [];
  box.config.mounts = box.config.mounts.slice(0, 2);
  return box;
}

const COMMANDS = {
  create: { args: (box) => box.launchArgs("create") },
  run: { args: (box) => box.launchArgs("run", "--detach") },
  start: { before: (box) => box.create(), args: (box) => ["start", box.id] },
  exec: { before: (box) => box.detach(), args: (box) => ["exec", "--detach", box.id, "sleep", "999"] },
  update: {
    before: (box) => box.detach(),
    args: (box) => ["update", "--memory", "32m", "--pids-limit", "20", "--cpu-quota", "50000", box.id],
  },
  delete: { before: (box) => box.detach(), args: (box) => ["delete", "--force", box.id] },
  "create and start": { args: (box) => box.launchArgs("create"), after: (box) => box.bunc("start", box.id) },
};

async function killAtEachStep(box, command, calls, limit = Infinity) {
  const { before, args, after } = COMMANDS[command];
  // The first call of all has more steps: it makes the state root and fills the cache.
  box.create().ok("delete", "--force", box.id);
  before?.(box);
  record(box, args(box), calls);
  after?.(box);
  await expectCleanDelete(box, "unharmed");

  const steps = seeded().spread(stepsOf(box), limit);
  let kills = 0;
  for (const step of steps) {
    const moment = `after a kill at ${step.call} #${step.nth} of ${command}`;
    before?.(box);
    // A front end that is killed says nothing, and one whose init is killed says one line.
    expect(killAt(box, args(box), step).stderr).toMatch(/^(bunc: (?!internal)[^\n]+\n)?$/);
    after?.(box);
    await expectTruth(box, moment);
    if (wasKilled(box)) kills++;
    await expectCleanDelete(box, moment);
  }
  // Bun's own calls vary a little from run to run, so a step may now and then not be reached.
  expect(kills).toBeGreaterThan(steps.length / 2);
  expect(box.detach().state().status).toBe("running");
}

for (const [command, stepsInGuest] of Object.entries({ create: 4, start: 0, exec: 0, update: 0, delete: 2 })) {
  (stepsInGuest > 0 ? test : testOnHost)(
    `${command} can be killed at any step`,
    async () => {
      using box = sandbox();
      await killAtEachStep(box, command, FRONT_END_CALLS, inGuest ? stepsInGuest || 4 : Infinity);
    },
    TIMEOUT_MS,
  );
}

for (const command of ["create and start", "exec"]) {
  testOnHost(
    `the init can be killed at any step of ${command}`,
    async () => {
      using box = sandbox();
      await killAtEachStep(box, command, INIT_CALLS);
    },
    TIMEOUT_MS,
  );
}

for (const command of ["run", "delete"]) {
  testOnHost(
    `${command} can be killed when the container has no namespaces`,
    async () => {
      using box = withoutNamespaces();
      await killAtEachStep(box, command, FRONT_END_CALLS, 15);
    },
    TIMEOUT_MS,
  );
}

testIf(!inGuest && VIEWS.includes("v1"), "cgroup v1")(
  "run can be killed on a host with only cgroup v1",
  async () => {
    using box = sandbox("v1");
    await killAtEachStep(box, "run", FRONT_END_CALLS, 10);
  },
  TIMEOUT_MS,
);

testOnHost(
  "a command can get SIGKILL, SIGTERM or SIGINT at any moment, and delete --force can follow at once",
  async () => {
    const random = seeded();
    using isolated = sandbox();
    using exposed = withoutNamespaces();
    for (let round = 0; round < 40; round++) {
      const box = random.pick([isolated, exposed]);
      const command = random.pick(["create", "create", "run", "start", "exec", "update", "delete"]);
      const signal = random.pick(["SIGKILL", "SIGKILL", "SIGTERM", "SIGINT"]);
      const { before, args } = COMMANDS[command];
      before?.(box);
      // A command takes about as long as this one, which only reads, and then as long again.
      const began = performance.now();
      box.bunc("state", box.id);
      const delayMs = (performance.now() - began) * (0.5 + 1.5 * random.next());
      const child = box.spawn(args(box), { stdout: "ignore", stderr: "ignore" });
      Bun.sleepSync(delayMs);
      child.kill(signal);
      await child.exited;
      await expectCleanDelete(box, `after ${signal} to ${command}, in round ${round}`);
      expect(fs.readdirSync(box.bundle).sort()).toEqual(["config.json", "rootfs"]);
    }
  },
  TIMEOUT_MS,
);
