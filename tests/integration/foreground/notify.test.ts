/** `NOTIFY_SOCKET`: passing a container's readiness on to a service manager. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { openDirectory } from "../../../src/linux/files.ts";
import { isReadable } from "../../../src/linux/poll.ts";
import { bind, receive, SocketType } from "../../../src/linux/socket.ts";
import { eventually, hasSystemd, testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { UserSandbox, withUserNamespace } from "../../support/users.ts";

/** Stands in for systemd. Like it, it closes the descriptors that it is sent. */
function manager(box) {
  using directory = openDirectory(box.directory);
  const socket = bind(directory, "manager.sock", SocketType.DATAGRAM);
  fs.chmodSync(box.path("manager.sock"), 0o666);
  box.wrapper = ["env", `NOTIFY_SOCKET=${box.path("manager.sock")}`];
  const messages = [];
  return {
    get messages() {
      for (const buffer = Buffer.alloc(4096); isReadable(socket, 0);) {
        const { count, fds } = receive(socket, buffer);
        messages.push(buffer.toString("utf8", 0, count));
        fds.forEach((fd) => fd.close());
      }
      return messages;
    },
    [Symbol.dispose]: () => socket.close(),
  };
}

/** Gives the container `notify MESSAGE`, which busybox has nothing for, and runs `script` in it. */
function notifying(box, script) {
  fs.copyFileSync(`${import.meta.dir}/../../../zig-out/bin/notify`, `${box.rootfs}/bin/notify`);
  return box.script(script);
}

const GATED = `
  notify STATUS=starting; echo $NOTIFY_SOCKET; until [ -e /tmp/go ]; do sleep 0.05; done
  notify "MAINPID=1\nREADY=1"; exec sleep 1000`;

test("start returns once the container is ready, and makes its process the service's main one", async () => {
  using box = withUserNamespace(new Sandbox());
  using systemd = manager(box);
  box.config.process.user = { uid: 1000, gid: 1000 };
  notifying(box, GATED).create();
  const start = box.spawn(["start", box.id]);
  await eventually(() => box.output === "/run/notify/notify.sock\n");
  const { pid, status } = box.state();
  expect([status, start.exitCode, systemd.messages]).toEqual(["running", null, []]);

  box.write(`${box.rootfs}/tmp/go`, "");
  await eventually(() => systemd.messages.length === 3);
  expect(systemd.messages).toEqual(["READY=1\n", `MAINPID=${pid}\n`, "BARRIER=1"]);
  expect([await start.exited, await start.stderr.text()]).toEqual([0, ""]);
});

test("run in the foreground stays the main process, and keeps reading so that the container never blocks", async () => {
  using box = new UserSandbox();
  using systemd = manager(box);
  const flood = Array(600).fill("WATCHDOG=1").join(" ");
  const run = box.spawn(notifying(box, `notify READY=1 ${flood}; exit 3`).launchArgs("run"));
  expect([await run.exited, await run.stderr.text()]).toEqual([3, ""]);
  expect(systemd.messages).toEqual(["READY=1\n", `MAINPID=${run.pid}\n`]);
});

test("nothing waits for a container that dies, or is deleted, before it is ready", async () => {
  using box = new Sandbox();
  using systemd = manager(box);
  box.script("true").detach();
  box.ok("delete", box.id);

  notifying(box, GATED).create();
  const start = box.spawn(["start", box.id]);
  await eventually(() => box.output);
  box.ok("delete", "--force", box.id);
  expect(await start.exited).toBe(0);
  expect([systemd.messages, box.leftovers()]).toEqual([[], []]);
});

test("start does not wait for a container that was created without the socket", () => {
  using box = new Sandbox().create();
  using systemd = manager(box);
  box.ok("start", box.id);
  expect([box.state().status, systemd.messages]).toEqual(["running", []]);
});

test("a manager that cannot be reached is a warning, and the container runs on", () => {
  using box = notifying(new Sandbox(), "notify READY=1; exec sleep 1000");
  box.wrapper = ["env", `NOTIFY_SOCKET=${box.path("absent")}`];
  expect(box.run("--detach")).toMatchObject({ status: 0, stderr: expect.stringContaining("NOTIFY_SOCKET: connect") });
  expect(box.state().status).toBe("running");
});

testIf(hasSystemd, "systemd")("a Type=notify service becomes active, with the container as its main process", () => {
  using box = notifying(new Sandbox(), "notify READY=1; exec sleep 1000");
  const service = ["systemd-run", "--quiet", "--collect", "--unit", box.id, "-p", "Type=notify"];
  const command = box.commandLine(box.launchArgs("run", "--detach"));
  expect(Bun.spawnSync([...service, ...command]).exitCode).toBe(0);
  const shown = Bun.spawnSync(["systemctl", "show", "-p", "MainPID,ActiveState", box.id]).stdout.toString();
  expect(shown.trim().split("\n").sort()).toEqual(["ActiveState=active", `MainPID=${box.state().pid}`]);
});
