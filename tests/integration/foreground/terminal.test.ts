import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { O, open } from "../../../src/linux/files.ts";
import { syscall } from "../../../src/linux/syscall.ts";
import { eventually } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { cpuTicks, descriptorSocket, onTerminal, readUntil } from "../../support/terminal.ts";

function withTerminal(script) {
  const box = new Sandbox().script(script);
  box.config.process.terminal = true;
  return box;
}

test("--console-socket gets the master of a pty that is the process's stdio, controlling terminal and console", async () => {
  const same = "[ $(stat -Lc %d.%i /dev/console) = $(stat -Lc %d.%i /proc/self/fd/0) ] && echo same";
  using box = withTerminal(
    `read word; tty; stty size; stat -c %u $(tty); ${same}; echo got $word >/dev/tty; sleep 1000`,
  );
  Object.assign(box.config.process, { consoleSize: { height: 33, width: 111 }, user: { uid: 1000, gid: 1000 } });
  using socket = descriptorSocket(box.directory);
  // containerd reads bunc's output to its end, so the waiting init must not be holding it.
  const create = box.spawn(box.launchArgs("create", "--console-socket", socket.path));
  expect([await create.stdout.text(), await create.stderr.text(), await create.exited]).toEqual(["", "", 0]);

  const { message, fd } = socket.take();
  using master = fd;
  expect(message).toBe("/dev/pts/0");
  box.ok("start", box.id);
  master.write("this\n");
  expect(await readUntil(master, /got this\r\n/)).toBe("this\r\n/dev/pts/0\r\n33 111\r\n1000\r\nsame\r\ngot this\r\n");
});

test("--console uses an existing pty slave", async () => {
  using box = withTerminal("read word; echo got $word >/dev/tty; echo also >/dev/console");
  using master = open("/dev/ptmx", O.RDWR | O.NOCTTY);
  const [TIOCSPTLCK, TIOCGPTN, number] = [0x40045431, 0x80045430, new Int32Array(1)];
  syscall("ioctl", master.number, TIOCSPTLCK, number);
  syscall("ioctl", master.number, TIOCGPTN, number);
  box.detach("--console", `/dev/pts/${number[0]}`);
  master.write("this\n");
  expect(await readUntil(master, /also\r\n/)).toBe("this\r\ngot this\r\nalso\r\n");
});

test("terminal settings that do not fit together are refused", () => {
  using box = withTerminal("true");
  expect(box.refused()).toContain("cannot allocate tty if bunc will detach without setting console socket");
  expect(box.refused("--console-socket", box.path("nobody"))).toMatch(/--console-socket: connect .*no such file/);
  expect(box.refused("--console", "/dev/null")).toContain("is not a terminal");
  box.config.mounts.splice(2, 1);
  expect(box.fails(...box.launchArgs("run"))).toContain("a terminal needs a devpts mount there");
  box.config.process.terminal = false;
  expect(box.refused("--console-socket", box.path("nobody"))).toContain("cannot use console socket");
});

test("in the foreground a shell is interactive: raw input, job control, resizing, and the modes are put back", async () => {
  using box = withTerminal("PS1='ready> ' exec sh");
  const script = 'before=$(stty -g); "$@"; status=$?; [ "$before" = "$(stty -g)" ] && echo restored $status';
  using session = onTerminal(
    ["setsid", "--ctty", "--wait", "sh", "-c", script, "sh", ...box.commandLine(box.launchArgs("run"))],
    { cols: 90, rows: 31 },
  );
  await session.shows(/ready> /);
  session.type("stty size\n");
  await session.shows(/\n31 90\r\n/);
  session.resize(120, 40);
  session.type("until [ \"$(stty size)\" != '31 90' ]; do :; done; stty size\n");
  await session.shows(/\n40 120\r\n/);
  session.type("sh -c 'echo asleep$((1)); exec sleep 1000'\n");
  await session.shows(/asleep1/);
  session.type("\x03");
  await session.shows(/asleep1[^]*ready> /);
  session.type("exit $?\n");
  await session.shows(/restored 130/);
});

test("the relay loses nothing to a slow reader or at exit, and does not spin while it waits", async () => {
  using box = withTerminal("touch /tmp/up; seq 60000; touch /tmp/done");
  const fifo = box.path("fifo");
  Bun.spawnSync(["mkfifo", fifo]);
  box.wrapper = ["sh", "-c", `exec "$@" >${fifo} </dev/null`, "sh"];
  const child = box.spawn(box.launchArgs("run"));
  const reader = await fs.promises.open(fifo);
  await eventually(() => fs.existsSync(`${box.rootfs}/tmp/up`));
  await eventually(async () => {
    const before = cpuTicks(child.pid);
    await Bun.sleep(300);
    return cpuTicks(child.pid) === before;
  }, "the relay to be idle");
  expect(fs.existsSync(`${box.rootfs}/tmp/done`)).toBe(false);

  const text = await reader.readFile("utf8");
  await reader.close();
  expect(text).toBe(Array.from({ length: 60000 }, (_, index) => `${index + 1}\n`).join(""));
  expect(await child.exited).toBe(0);
});

test("the relay takes more input than a terminal holds, and ends when its reader goes away", () => {
  using box = withTerminal("stty -echo; head -n 3000 | wc -l >/tmp/count");
  expect(box.call(box.launchArgs("run"), { input: `${"x".repeat(49)}\n`.repeat(3000) }).status).toBe(0);
  expect(fs.readFileSync(`${box.rootfs}/tmp/count`, "utf8")).toBe("3000\n");
  box.wrapper = ["sh", "-c", '"$@" | head -n 1', "sh"];
  expect(box.sh("yes")).toBe("y");
});
