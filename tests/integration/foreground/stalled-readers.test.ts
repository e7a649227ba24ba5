/** A reader of output or a log that takes nothing must not hold up reaping, signals or a timeout. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { openDirectory } from "../../../src/linux/files.ts";
import { isReadable } from "../../../src/linux/poll.ts";
import { bind, connect, SocketType, trySend } from "../../../src/linux/socket.ts";
import { eventually, inGuest, testOnHost } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { busyListener, fullPipe, stalledPipe, stalledSocket, stalledTerminal } from "../../support/stalled.ts";

/** The guest, which is slow, has only the reader of which poll says the least. */
const READERS = [
  ["terminal", stalledTerminal],
  ...(inGuest
    ? []
    : [
        ["pipe", stalledPipe],
        ["socket", stalledSocket],
      ]),
];

/** Less than bunc waits for a socket, or for a process to die. */
const PROMPT_MS = inGuest ? 9000 : 4000;

const numbers = (count) => Array.from({ length: count }, (_, index) => `${index + 1}\n`).join("");
const appears = (box, name) => eventually(() => fs.existsSync(`${box.rootfs}/tmp/${name}`), name);
const spawnInto = (box, { writer }, args) => box.spawn(args, { stdout: writer.number });

async function promptly(action) {
  const start = performance.now();
  const result = await action();
  expect(performance.now() - start).toBeLessThan(PROMPT_MS);
  return result;
}

test.each(READERS)(
  "a stalled %s holds up neither signals to exec -t nor delete, and loses nothing",
  async (_, make) => {
    using box = new Sandbox().detach();
    using reader = make(box);
    const script = "trap 'touch /tmp/signalled' USR1; seq 1000000 & while :; do wait; done";
    await using exec = spawnInto(box, reader, ["exec", "-t", box.id, "sh", "-c", script]);
    await reader.fills();
    // Room for less than the relay has ready.
    reader.reader.read(new Uint8Array(2));
    exec.kill("SIGUSR1");
    await appears(box, "signalled");
    await promptly(() => box.ok("delete", "--force", box.id));
    expect([exec.exitCode, reader.isBlocking]).toEqual([null, true]);

    const text = await reader.readAll();
    expect(`1\n${text}` === numbers(1000000).slice(0, text.length + 2)).toBe(true);
    expect(await exec.exited).toBe(137);
  },
);

test.each(READERS)("exec --timeout ends on time with a stalled %s", async (_, make) => {
  using box = new Sandbox().detach();
  using reader = make(box);
  await using exec = spawnInto(box, reader, ["exec", "-t", "--timeout", "0.5", box.id, "yes"]);
  expect(await promptly(() => exec.exited)).toBe(124);
  expect(reader.isBlocking).toBe(true);
});

testOnHost(
  "output that is left at a timeout or a SIGTERM still reaches its reader, and the status is kept",
  async () => {
    using box = new Sandbox().detach();
    const ways = [
      [["--timeout", "0.3"], "exit 3", () => {}, 3],
      [[], "exit 3", (exec) => exec.kill("SIGTERM"), 3],
      [[], "sleep 1000", (exec) => exec.kill("SIGTERM"), 143],
    ];
    for (const [index, [flags, ending, end, status]] of ways.entries()) {
      using reader = fullPipe(box);
      const script = `seq 500; touch /tmp/${index}; ${ending}`;
      await using exec = spawnInto(box, reader, ["exec", "-t", ...flags, box.id, "sh", "-c", script]);
      await appears(box, index);
      if (status === 3) await eventually(() => JSON.parse(box.ok("ps", "--format", "json", box.id)).length === 1);
      end(exec);
      expect(await promptly(() => exec.exited)).toBe(status);
      expect(await reader.readAll()).toBe(numbers(500));
    }
  },
);

test("run deletes its container and runs poststop before it waits for the reader", async () => {
  using box = new Sandbox().script("seq 500; exit 3");
  box.config.process.terminal = true;
  box.config.hooks = { poststop: [{ path: "/bin/touch", args: ["touch", `${box.rootfs}/tmp/poststop`] }] };
  using reader = fullPipe(box);
  await using run = spawnInto(box, reader, box.launchArgs("run"));
  await appears(box, "poststop");
  expect(box.ok("list", "--quiet")).toBe("");
  expect(run.exitCode).toBe(null);
  expect([await reader.readAll(), await run.exited]).toEqual([numbers(500), 3]);
});

testOnHost("a stalled stderr or --log FIFO holds up no command, and gets every line in the end", async () => {
  for (const isLog of [false, true]) {
    using box = new Sandbox().script("trap 'exit 3' TERM; touch /tmp/up; sleep 1000 & wait").grant("CAP_UNHEARD_OF");
    using reader = fullPipe(box);
    const flags = ["--debug", ...(isLog ? ["--log", reader.path] : [])];
    const bunc = (...args) => box.spawn([...flags, ...args], { stderr: isLog ? "ignore" : reader.writer.number });
    await using run = bunc(...box.launchArgs("run"));
    await appears(box, "up");
    expect(await bunc("exec", "--detach", box.id, "true").exited).toBe(0);
    expect(await bunc("exec", box.id, "absent").exited).toBe(255);
    run.kill("SIGTERM");
    expect(await run.exited).toBe(3);
    expect(box.ok("list", "--quiet")).toBe("");
    const text = await reader.readAll();
    for (const part of ["CAP_UNHEARD_OF", "step: save the state", "absent"]) expect(text).toContain(part);
  }
});

testOnHost("a log's reader that comes back gets the held lines while the container still runs", async () => {
  using box = new Sandbox().grant("CAP_UNHEARD_OF").script("touch /tmp/up; sleep 1000");
  using reader = fullPipe(box);
  await using run = box.spawn(["--log", reader.path, ...box.launchArgs("run")]);
  await appears(box, "up");
  await reader.readUntil((text) => text.includes("CAP_UNHEARD_OF"));
  box.ok("kill", box.id, "KILL");
  expect(await run.exited).toBe(137);
});

testOnHost("kill and delete do not wait for a --log FIFO to be opened", () => {
  using box = new Sandbox().detach();
  const fifo = stalledPipe(box);
  fifo[Symbol.dispose]();
  const warned = { status: 0, stderr: expect.stringContaining("warning: --log") };
  expect(box.bunc("--log", fifo.path, "kill", box.id, "KILL")).toMatchObject(warned);
  expect(box.bunc("--log", fifo.path, "delete", "--force", box.id)).toMatchObject(warned);
});

testOnHost("a stalled reader of events holds up neither delete nor SIGTERM", async () => {
  using box = new Sandbox().detach();
  using reader = stalledPipe(box);
  await using events = spawnInto(box, reader, ["events", "--interval", "1ms", box.id]);
  await reader.fills();
  box.ok("delete", "--force", box.id);
  events.kill("SIGTERM");
  expect(await events.exited).toBe(143);
});

testOnHost("a service manager with no room holds up no signal, and is told once it has", async () => {
  using box = new Sandbox().script(`
    trap 'touch /tmp/signalled' USR1; trap 'exit 3' TERM; notify READY=1; touch /tmp/up; sleep 1000 & while :; do wait; done`);
  fs.copyFileSync(`${import.meta.dir}/../../../zig-out/bin/notify`, `${box.rootfs}/bin/notify`);
  using directory = openDirectory(box.directory);
  using manager = bind(directory, "manager.sock", SocketType.DATAGRAM);
  // One sender may run out of buffer before the queue is full.
  for (let sent = 1; sent > 0;) {
    using sender = connect(box.path("manager.sock"), SocketType.DATAGRAM);
    sent = trySend(sender, Buffer.from("\0"));
  }
  box.wrapper = ["env", `NOTIFY_SOCKET=${box.path("manager.sock")}`];
  await using run = box.spawn(box.launchArgs("run"));
  await appears(box, "up");
  run.kill("SIGUSR1");
  await promptly(() => appears(box, "signalled"));

  let heard = "";
  const buffer = Buffer.alloc(4096);
  await eventually(() => {
    while (isReadable(manager, 0)) heard += buffer.toString("utf8", 0, manager.read(buffer));
    return heard.endsWith(`READY=1\nMAINPID=${run.pid}\n`);
  });
  run.kill("SIGTERM");
  expect([await run.exited, await run.stderr.text()]).toEqual([3, ""]);
});

const notifying = (listenerPath) => ({
  defaultAction: "SCMP_ACT_ALLOW",
  listenerPath,
  syscalls: [{ names: ["swapon"], action: "SCMP_ACT_NOTIFY" }],
});

/** Waits until the container has `count` processes, and bunc has had time to reach the socket. */
async function reachesSocket(box, count) {
  await eventually(() => JSON.parse(box.bunc("ps", "--format", "json", box.id).stdout || "[]").length === count);
  await Bun.sleep(200);
}

testOnHost("a console, pidfd or seccomp socket that accepts nothing does not hold up delete", async () => {
  for (const flags of [["-t", "--console-socket"], ["--pidfd-socket"], []]) {
    using box = new Sandbox();
    using listener = busyListener(box.path("socket"));
    if (flags.length === 0) box.config.linux.seccomp = notifying(listener.path);
    box.create();
    await using exec = box.spawn(["exec", "-d", ...flags, ...(flags.length ? [listener.path] : []), box.id, "true"]);
    await reachesSocket(box, 2);
    await promptly(() => box.ok("delete", "--force", box.id));
    expect(await exec.exited).toBe(255);
  }
});

testOnHost("run gives up on a busy socket at SIGTERM, and otherwise waits for its turn", async () => {
  using box = new Sandbox().script("exit 3");
  using listener = busyListener(box.path("socket"));
  await using ended = box.spawn(box.launchArgs("run", "--pidfd-socket", listener.path));
  await reachesSocket(box, 1);
  ended.kill("SIGTERM");
  expect(await promptly(() => ended.exited)).toBe(1);
  expect(await ended.stderr.text()).toMatch(/--pidfd-socket: connect .*interrupted/);
  expect(box.leftovers()).toEqual([]);

  await using patient = box.spawn(box.launchArgs("run", "--pidfd-socket", listener.path));
  await reachesSocket(box, 1);
  listener.acceptOne();
  expect(await patient.exited).toBe(3);
});

testOnHost("a hook that reads none of a large state is still ended by its timeout", async () => {
  using box = new Sandbox();
  box.config.annotations = { large: "x".repeat(200_000) };
  box.config.hooks = { createRuntime: [{ path: "/bin/sleep", args: ["sleep", "1000"], timeout: 1 }] };
  expect(await promptly(() => box.refused())).toContain("createRuntime hook #0");
});
