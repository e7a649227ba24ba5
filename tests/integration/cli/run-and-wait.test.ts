/** What a person at a shell uses: `run` with a command or `--rootfs`, and `wait`. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { eventually, inGuest, testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { onTerminal } from "../../support/terminal.ts";
import { denying } from "../../support/denying.ts";
import { linesOf, USER, UserSandbox } from "../../support/users.ts";

const pidfdKeepsStatus = Bun.semver.satisfies(
  readOrEmpty("/proc/sys/kernel/osrelease").match(/^\d+\.\d+\.\d+/)[0],
  ">=6.15",
);

const inRootfs = (box, script, ...flags) => ["run", "--rootfs", box.rootfs, ...flags, box.id, "--", "sh", "-c", script];

testOnHost("a command after -- takes the place of the config's, flags and all", () => {
  using box = new Sandbox();
  box.config.process.env.push("FROM=config");
  expect(box.ok(...box.launchArgs("run"), "--", "sh", "-c", 'echo "$FROM $*"', "sh", "-d", "--")).toBe(
    "config -d --\n",
  );
  expect(box.fails(...box.launchArgs("run"), "ls", "-d")).toContain("put -- between the ID and a command");

  fs.renameSync(box.rootfs, box.path("other"));
  const args = box.launchArgs("run", "--rootfs", "other");
  expect(box.ok(...args, "--", "sh", "-c", "echo $FROM")).toBe("config\n");
  expect(box.fails("run", "--rootfs", "absent", box.id)).toContain("--rootfs: open absent: no such file");
  expect(box.leftovers()).toEqual([]);
});

const CONFINEMENT = `
  echo $$ $(ls /sys/class/net | grep -cx 'lo\\|eth.*') $(wc -c </proc/timer_list); tty
  grep -E '^(CapEff|NoNewPrivs|Seccomp):' /proc/self/status
  for path in /file /etc/volume/file /tmp/file; do touch $path 2>/dev/null; echo $path $?; done
  unshare -U true 2>/dev/null; echo userns $?; cat /proc/self/uid_map; exit 5`;

test.each([
  ["root", Sandbox, "0 0 4294967295"],
  ...(inGuest ? [] : [["an ordinary user", UserSandbox, `0 ${USER.uid} 1`]]),
])("run --rootfs confines a container of %s, with no config", (_who, Kind, uidMap) => {
  using box = new Kind();
  box.write("config.json", "this one must not be read");
  const volume = join(box.rootfs, "etc/volume");
  fs.mkdirSync(volume);
  box.wrapper = ["unshare", "--mount", "sh", "-ec", `mount -t tmpfs none ${volume}; exec "$@"`, "sh"];
  const { status, stdout, stderr } = box.call(inRootfs(box, CONFINEMENT));
  expect([status, stderr]).toEqual([5, ""]);
  expect(linesOf(stdout)).toEqual([
    "1 1 0",
    "not a tty",
    "CapEff: 0000000020000420",
    "NoNewPrivs: 1",
    "Seccomp: 2",
    "/file 1",
    "/etc/volume/file 1",
    "/tmp/file 0",
    "userns 1",
    uidMap,
  ]);
  expect(box.leftovers()).toEqual([]);
});

testOnHost("exec works in a container of run --rootfs, and --writable lets it write", () => {
  for (const Kind of [Sandbox, UserSandbox]) {
    using box = new Kind();
    box.ok(...inRootfs(box, "sleep 1000", "--detach", "--writable"));
    box.ok("exec", box.id, "sh", "-c", "grep Seccomp: /proc/self/status >/written");
    expect(readOrEmpty(join(box.rootfs, "written"))).toBe("Seccomp:\t2\n");
    expect(box.state()).toMatchObject({ status: "running", rootfs: box.rootfs });
  }
});

testOnHost("run --rootfs on a terminal gives a shell on a terminal", async () => {
  using box = new Sandbox();
  using session = onTerminal(box.commandLine(["run", "--rootfs", box.rootfs, box.id]));
  await session.shows(/# /);
  session.type("tty; exit 4\n");
  await session.shows(/\/dev\/pts\/0/);
  expect(await session.child.exited).toBe(4);
});

/** Starts `wait`, and returns once it is waiting. */
async function startWait(box) {
  const child = box.spawn(["wait", box.id]);
  await eventually(() => fs.existsSync(join(box.stateRoot, box.id, "exit-status")));
  await eventually(() => /poll/.test(readOrEmpty(`/proc/${child.pid}/wchan`)));
  return child;
}

const resultOf = async (child) => [await child.exited, await child.stdout.text(), await child.stderr.text()];
const hasState = (box) => readOrEmpty(join(box.stateRoot, box.id, "state.json")).includes('"init"');
const stop = (box) => box.write(join(box.rootfs, "stop"), "");
const UNTIL_STOP = "until [ -e /stop ]; do sleep 0.05; done";

test("wait prints the status of a foreground run, even if it looks only after the container is deleted", async () => {
  using box = new Sandbox().script(`${UNTIL_STOP}; exit 42`);
  const run = box.spawn(box.launchArgs("run"));
  await eventually(() => hasState(box));
  const waiter = await startWait(box);
  waiter.kill("SIGSTOP");
  stop(box);
  expect(await run.exited).toBe(42);
  waiter.kill("SIGCONT");
  expect(await resultOf(waiter)).toEqual([0, "42\n", ""]);

  expect(box.script("exit 0").run("--keep").status).toBe(0);
  expect(box.ok("wait", box.id)).toBe("0\n");
});

test("wait reads the status from a process that its parent has not reaped", async () => {
  for (const Kind of inGuest ? [UserSandbox] : [Sandbox, UserSandbox]) {
    using box = new Kind().script(UNTIL_STOP);
    const run = box.spawn(box.launchArgs("run"));
    await eventually(() => hasState(box) && box.state().status === "running");
    run.kill("SIGSTOP");
    using resume = new DisposableStack();
    resume.defer(() => run.kill("SIGCONT"));
    stop(box);
    expect(box.ok("wait", box.id)).toBe("0\n");
    resume.dispose();
    await run.exited;
  }
});

const isGone = (pid) => !fs.existsSync(`/proc/${pid}`);

test("once another parent has reaped the process, wait tells what the kernel kept, and never guesses", async () => {
  using box = new Sandbox();
  const { pid } = box.create().state();
  const [ENOTTY, PIDFD_GET_INFO] = [25, 0xc040ff0b];
  box.wrapper = denying("ioctl", ENOTTY, { argument: 1, bits: PIDFD_GET_INFO });
  const onOldKernel = await startWait(box);
  box.wrapper = [];
  const waiter = await startWait(box);
  for (const each of [waiter, onOldKernel]) each.kill("SIGSTOP");
  process.kill(pid, "SIGKILL");
  await eventually(() => isGone(pid));
  const unknown = /has stopped, but its exit status is unknown/;
  const late = box.bunc("--log-format=json", "wait", box.id);
  expect([late.status, late.stdout]).toEqual([1, ""]);
  expect(JSON.parse(late.stderr)).toMatchObject({ code: "status-unknown", msg: expect.stringMatching(unknown) });

  onOldKernel.kill("SIGCONT");
  expect(await resultOf(onOldKernel)).toEqual([1, "", expect.stringMatching(unknown)]);
  waiter.kill("SIGCONT");
  const result = await resultOf(waiter);
  expect(result).toEqual(pidfdKeepsStatus ? [0, "137\n", ""] : [1, "", expect.stringMatching(unknown)]);
  if (pidfdKeepsStatus) expect(box.ok("wait", box.id)).toBe("137\n");
});

testOnHost("run warns when the memory limit is what killed the program", () => {
  using box = new Sandbox().script("exec dd if=/dev/zero of=/dev/null bs=64M count=1");
  box.config.linux.resources = { memory: { limit: 8 << 20, swap: 8 << 20 } };
  expect(box.run()).toMatchObject({ status: 137, stderr: expect.stringMatching(/memory\.limit: .*OOM-killed/) });
});
