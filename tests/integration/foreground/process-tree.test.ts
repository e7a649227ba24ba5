/** `--timeout` and `--die-with-caller`, which end a process with all that it has started. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { cgroupOf, CgroupSandbox, VIEWS } from "../../support/cgroups.ts";
import { eventually, inGuest, testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { onTerminal } from "../../support/terminal.ts";
import { UserSandbox } from "../../support/users.ts";

/** A child, an orphan, and a daemon in a session of its own, none of which a catchable signal ends. */
const FAMILY = `trap '' TERM HUP; sleep 71 & (sleep 72 &); (setsid sh -c 'sleep 73 & sleep 74' &); echo up; sleep 75`;

/** The arguments of every `sleep` in the container's pid namespace. */
function sleepers(pid) {
  const proc = `/proc/${pid}/root/proc`;
  const lines = fs.readdirSync(proc).map((name) => readOrEmpty(join(proc, name, "cmdline")));
  return lines.flatMap((line) => line.match(/^sleep\0(\d+)/)?.[1] ?? []).sort();
}

const execCgroups = (pid) => fs.readdirSync(cgroupOf(pid, "pids")).filter((name) => name.startsWith("bunc-exec"));

const SANDBOXES = [
  ...VIEWS.map((view) => [`cgroup ${view}`, () => new CgroupSandbox(view)]),
  ...(inGuest ? [] : [["an ordinary user with no cgroup", () => new UserSandbox()]]),
];

test.each(SANDBOXES)("a timeout, or bunc's death, ends all of an exec and nothing else: %s", async (_name, make) => {
  using box = make();
  const { pid } = box.detach().state();
  const timed = box.spawn(["exec", "--timeout", inGuest ? "3" : "0.7", box.id, "sh", "-c", FAMILY]);
  expect([await timed.exited, await timed.stdout.text(), await timed.stderr.text()]).toEqual([124, "up\n", ""]);
  expect(sleepers(pid)).toEqual(["1000"]);

  // The whole process group is killed, as a shell or a job runner would.
  const doomed = box.spawn(["exec", "--die-with-caller", box.id, "sh", "-c", FAMILY], { detached: true });
  await eventually(() => sleepers(pid).length === 6);
  process.kill(-doomed.pid, "SIGKILL");
  // The watcher holds stderr until it has finished.
  expect(await doomed.stderr.text()).toBe("");
  await eventually(() => sleepers(pid).length === 1);
  expect(sleepers(pid)).toEqual(["1000"]);
});

testOnHost("an exec that ends in time has its own status, and its daemon stays", async () => {
  using box = new Sandbox();
  const { pid } = box.detach().state();
  const tracked = (...command) => box.bunc("exec", "--timeout=1000", "--die-with-caller", box.id, ...command);
  expect(tracked("sh", "-c", "sleep 70 & exit 3")).toMatchObject({ status: 3, stderr: "" });
  await eventually(() => sleepers(pid).length === 2);
  expect(box.leftovers().filter((name) => readOrEmpty(`/proc/${name.slice(8)}/cmdline`).includes("warden"))).toEqual(
    [],
  );
  box.ok("exec", box.id, "sh", "-c", "kill $(pidof sleep | tr ' ' '\\n' | grep -vx 1)");
  await eventually(() => sleepers(pid).length === 1);
  expect(tracked("/absent").status).toBe(255);
  expect(execCgroups(pid)).toEqual([]);

  for (const flag of ["--timeout=1", "--die-with-caller"])
    expect(box.fails("exec", "--detach", flag, box.id, "true")).toContain("--detach");
  expect(box.fails("exec", "--timeout=-1", box.id, "true")).toContain("Expected a number of seconds");
  expect(box.fails("run", "--detach", "--die-with-caller", "other")).toContain("--detach");
});

/** Makes the container's process a set-uid program, for which the kernel clears the parent-death signal. */
function withSetUid(box) {
  fs.mkdirSync(join(box.rootfs, "suid"));
  const program = join(box.rootfs, "suid/sleep");
  fs.copyFileSync(join(box.rootfs, "bin/busybox"), program);
  fs.chownSync(program, 1000, 1000);
  fs.chmodSync(program, 0o4755);
  Object.assign(box.config.process, { args: ["/suid/sleep", "1000"], noNewPrivileges: false });
  return box;
}

async function running(box, args, operands = []) {
  const child = box.spawn([...args, "--pid-file", box.path("pid"), ...operands]);
  const pid = await eventually(() => readOrEmpty(box.path("pid")));
  await eventually(() => /sleep/.test(readOrEmpty(`/proc/${pid}/comm`)));
  return { child, pid };
}

testOnHost("run --die-with-caller ends and deletes a container whose program is set-uid", async () => {
  using box = withSetUid(new Sandbox());
  box.config.hooks = { poststop: [{ path: "/bin/touch", args: ["touch", box.path("stopped")] }] };
  const { child, pid } = await running(box, box.launchArgs("run", "--die-with-caller"));
  expect(readOrEmpty(`/proc/${pid}/status`)).toMatch(/^Uid:\t0\t1000\t/m);
  child.kill("SIGKILL");
  expect(await child.stderr.text()).toBe("");
  await eventually(() => box.leftovers().length === 0);
  expect(fs.existsSync(box.path("stopped"))).toBe(true);
});

testOnHost("exec --die-with-caller ends a set-uid program, and --timeout one on a terminal", async () => {
  using box = withSetUid(new Sandbox());
  const first = box.detach().state().pid;
  const { child, pid } = await running(box, ["exec", "--die-with-caller"], [box.id, "/suid/sleep", "70"]);
  expect(readOrEmpty(`/proc/${pid}/status`)).toMatch(/^Uid:\t0\t1000\t/m);
  child.kill("SIGKILL");
  await eventually(() => !/^State:\s+[^ZX]/m.test(readOrEmpty(`/proc/${pid}/status`)));

  using session = onTerminal(box.commandLine(["exec", "--tty", "--timeout=0.7", box.id, "sh", "-c", FAMILY]));
  await session.shows(/up/);
  expect([await session.child.exited, sleepers(first)]).toEqual([124, []]);
});

testOnHost("with --keep the container is left stopped, and it dies even if the watcher is killed first", async () => {
  for (const isWatcherKilled of [false, true]) {
    using box = isWatcherKilled ? new Sandbox() : withSetUid(new Sandbox());
    const { child } = await running(box, box.launchArgs("run", "--die-with-caller", "--keep"));
    const children = readOrEmpty(`/proc/${child.pid}/task/${child.pid}/children`).trim().split(" ");
    const watcher = children.find((pid) => readOrEmpty(`/proc/${pid}/cmdline`).startsWith("bunc-warden"));
    if (isWatcherKilled) process.kill(Number(watcher), "SIGKILL");
    child.kill("SIGKILL");
    await box.reaches("stopped");
  }
});
