import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { Fd } from "../../../src/linux/fd.ts";
import { openDirectory } from "../../../src/linux/files.ts";
import { isReadable } from "../../../src/linux/poll.ts";
import { listen, receive } from "../../../src/linux/socket.ts";
import { check, syscall } from "../../../src/linux/syscall.ts";
import { Sandbox } from "../../support/sandbox.ts";

function takePidfd(server) {
  expect(isReadable(server, 0)).toBe(true);
  using connection = new Fd(check(syscall("accept4", server.number), "accept"), "connection");
  const buffer = Buffer.alloc(64);
  const { count, fds } = receive(connection, buffer);
  const pid = /^Pid:\s+(\d+)/m.exec(fs.readFileSync(`/proc/self/fdinfo/${fds[0].number}`, "utf8"))[1];
  return { kind: buffer.toString("utf8", 0, count), pid, fd: fds[0], [Symbol.dispose]: () => fds[0].close() };
}

test("--pidfd-socket gets a pidfd through which the process of create, or of exec, can be killed", async () => {
  using box = new Sandbox();
  const flags = ["--pidfd-socket", box.path("pidfd.sock"), "--pid-file", box.path("pid")];
  expect(box.refused(...flags)).toMatch(/--pidfd-socket: connect .*no such file or directory/);

  using directory = openDirectory(box.directory);
  using server = listen(directory, "pidfd.sock");
  box.create(...flags);
  using first = takePidfd(server);
  expect(first).toMatchObject({ kind: "standard", pid: fs.readFileSync(box.path("pid"), "utf8") });

  box.ok("start", box.id);
  const exec = box.spawn(["exec", ...flags, box.id, "sh", "-c", "echo; exec sleep 1000"]);
  await exec.stdout.getReader().read();
  using second = takePidfd(server);
  expect(second.kind).toBe("setns");
  check(syscall("pidfd_send_signal", second.fd.number, 9), "kill");
  expect([await exec.exited, box.state().status]).toEqual([137, "running"]);
  check(syscall("pidfd_send_signal", first.fd.number, 9), "kill");
  await box.reaches("stopped");
});
