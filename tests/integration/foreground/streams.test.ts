/** Without a terminal, a foreground process can open /dev/stdin, /dev/stdout and /dev/stderr, whatever the caller's are. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { eventually, testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { mapping, USER, UserSandbox, withUserNamespace } from "../../support/users.ts";

const REOPEN = "echo one; cat /dev/stdin >/dev/stdout; echo three >/dev/stderr; echo four";
const LINES = "one\ntwo\nthree\nfour\n";

const asUser = (box) => ((box.config.process.user = { uid: 1000, gid: 1000 }), box);

/** Runs a shell script in which `"$@"` is the call of bunc, and returns the file `out`. */
function inShell(box, args, script) {
  box.write("in", "two\n", 0o600);
  const { exitCode, stderr } = Bun.spawnSync(["sh", "-ec", `umask 077; ${script}`, "sh", ...box.commandLine(args)], {
    cwd: box.directory,
  });
  expect([exitCode, String(stderr)]).toEqual([0, ""]);
  return readOrEmpty(box.path("out"));
}

const SANDBOXES = [
  ["root", () => new Sandbox()],
  ["another user", () => asUser(new Sandbox())],
  ["a user of a user namespace", () => asUser(withUserNamespace(new Sandbox()))],
];

test.each(SANDBOXES)(
  "files of the caller's are opened again by %s, lose nothing and keep their owner",
  (_who, make) => {
    using box = make();
    const files = '"$@" <in >out 2>&1';
    expect(inShell(box, box.script(REOPEN).launchArgs("run"), files)).toBe(LINES);
    box.script("sleep 1000").detach();
    expect(inShell(box, ["exec", box.id, "sh", "-c", REOPEN], files)).toBe(LINES);
    expect(["in", "out"].map((name) => fs.statSync(box.path(name)).uid)).toEqual([0, 0]);
  },
);

test("sockets are opened again, each stream stays its own, and a large input passes whole", async () => {
  using box = asUser(new Sandbox());
  const input = crypto.getRandomValues(new Uint8Array(3 << 20));
  const args = box.script("cat /dev/stdin >/dev/stdout; echo end >/dev/stderr").launchArgs("run");
  await using bunc = box.spawn(args, { stdin: "pipe" });
  const output = new Response(bunc.stdout).bytes();
  bunc.stdin.write(input);
  await bunc.stdin.end();
  expect(Buffer.compare(await output, input)).toBe(0);
  expect([await new Response(bunc.stderr).text(), await bunc.exited]).toEqual(["end\n", 0]);
});

testOnHost("the caller's terminal is passed to its owner, and stands behind a pipe for anyone else", () => {
  using box = new Sandbox().script("echo opened >/dev/stdout; [ -t 1 ] && echo terminal || echo pipe");
  const onTerminal = () => inShell(box, box.launchArgs("run"), 'script -qec "$*" /dev/null >out').replaceAll("\r", "");
  expect(onTerminal()).toBe("opened\nterminal\n");
  asUser(box);
  expect(onTerminal()).toBe("opened\npipe\n");
});

testOnHost("an ordinary user's container opens the caller's pipes again as a subordinate user", () => {
  using box = asUser(new UserSandbox().withSubordinateIds());
  box.config.linux.uidMappings.push(mapping(USER.firstSubordinate, 2000, 1));
  box.config.linux.gidMappings.push(mapping(USER.firstSubordinate, 2000, 1));
  expect(inShell(box, box.script(REOPEN).launchArgs("run"), 'cat in | "$@" 2>&1 | cat >out')).toBe(LINES);
});

testOnHost("what the process does not read of a file is left for the caller's next command", () => {
  using box = asUser(new Sandbox()).detach();
  const args = ["exec", box.id, "sh", "-c", "read line; echo got $line"];
  expect(inShell(box, args, 'seq 3 >in; { "$@"; cat; } <in >out')).toBe("got 1\n2\n3\n");
});

testOnHost("exec returns when its process exits, and a daemon that it has left goes on writing", async () => {
  using box = new Sandbox().detach();
  const daemon = "{ until [ -e /tmp/go ]; do sleep 0.02; done; echo later; } & echo now";
  expect(inShell(box, ["exec", box.id, "sh", "-c", daemon], '"$@" >out 2>&1')).toBe("now\n");
  box.write(`${box.rootfs}/tmp/go`, "");
  await eventually(() => readOrEmpty(box.path("out")) === "now\nlater\n");
});

testOnHost("a process whose output cannot be written is told so", () => {
  using box = new Sandbox().detach();
  expect(inShell(box, ["exec", box.id, "yes"], '"$@" >/dev/full || echo $? >out')).toBe("141\n");
});
