/** State that is damaged, stale or cannot be written, and things that outlive the command that made them. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { CgroupSandbox, shell, VIEWS } from "../../support/cgroups.ts";
import { eventually, hasSystemd, inGuest, testIf, testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const stateFile = (box, name = "state.json") => join(box.stateRoot, box.id, name);
const isAlive = (pid) => /^State:\s+[^ZX]/m.test(readOrEmpty(`/proc/${pid}/status`));

function smallStateRoot(box, options) {
  fs.mkdirSync(box.stateRoot);
  shell('mount -t tmpfs -o "$2" none "$1"', box.stateRoot, options);
  return {
    [Symbol.dispose]() {
      shell('mount -o remount,rw "$1"', box.stateRoot);
      box.bunc("delete", "--force", box.id);
      shell('umount "$1"', box.stateRoot);
    },
  };
}

const besidesStateRoot = (box) => box.leftovers().filter((item) => !item.includes(` ${box.stateRoot} `));

testOnHost("a state directory that fills up at any point fails create cleanly, and stops no other command", () => {
  using box = new Sandbox();
  using _root = smallStateRoot(box, "size=64k");
  box.config.hooks = { poststart: [{ path: "/bin/true" }] };
  const ballast = join(box.stateRoot, "@ballast");
  const leaveFree = (pages) => {
    fs.rmSync(ballast, { force: true });
    fs.writeFileSync(ballast, Buffer.alloc((fs.statfsSync(box.stateRoot).bfree - pages) * 4096));
  };
  // The config, the first record and the last each take a page.
  for (const pages of [0, 1, 2]) {
    leaveFree(pages);
    expect(box.fails(...box.launchArgs("create"))).toContain("no space left on device");
    expect(besidesStateRoot(box)).toEqual([]);
  }
  leaveFree(3);
  box.create().ok("start", box.id);
  expect(fs.statfsSync(box.stateRoot).bfree).toBe(0);
  box.ok("exec", box.id, "true");
  box.ok("delete", "--force", box.id);
  expect(besidesStateRoot(box)).toEqual([]);
});

testOnHost("with a read-only state directory a container can be run and ended, and deleted once it is writable", () => {
  using box = new Sandbox();
  using _root = smallStateRoot(box, "size=64k");
  box.create();
  shell('mount -o remount,ro,bind "$1"', box.stateRoot);
  expect(box.fails("create", "--bundle", box.bundle, `${box.id}-2`)).toContain("read-only file system");
  box.ok("start", box.id);
  expect(box.fails("delete", "--force", box.id)).toContain("read-only file system");
  expect([box.state().status, ...besidesStateRoot(box)]).toEqual(["stopped", `state ${box.id}`]);
  shell('mount -o remount,rw,bind "$1"', box.stateRoot);
  box.ok("delete", box.id);
  expect(besidesStateRoot(box)).toEqual([]);
});

testOnHost("a damaged state file is named, and delete --force still removes all of the container", () => {
  using box = new Sandbox().script("sleep 999 & exec sleep 1000");
  box.config.linux.namespaces = [];
  box.config.mounts = box.config.mounts.slice(0, 2);
  const reshaped = (changes) => (text) => JSON.stringify({ ...JSON.parse(text), ...changes });
  const damages = [
    () => "",
    () => "null",
    (text) => text.slice(0, text.length / 2),
    reshaped({ init: { pid: -1, startTime: 0 } }),
    reshaped({ cgroup: { owned: true, hierarchies: [null] } }),
  ];
  for (const damage of damages) {
    box.detach();
    fs.writeFileSync(stateFile(box), damage(readOrEmpty(stateFile(box))));
    for (const command of ["state", "kill", "delete"]) {
      expect(box.fails(command, box.id)).toContain(`${stateFile(box)}: the state file is damaged`);
    }
    expect(box.bunc("list", "--quiet")).toMatchObject({
      status: 0,
      stdout: "",
      stderr: expect.stringContaining("damaged"),
    });
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  }
});

testOnHost("with no record that can be read, delete --force frees the ID and warns of what it may leave", () => {
  using box = new Sandbox().script("true");
  box.flags = ["--cgroup-manager", "disabled"];
  box.ok(...box.launchArgs("run", "--keep"));
  for (const name of ["state.json", "previous.json"]) fs.writeFileSync(stateFile(box, name), "");
  const { status, stderr } = box.bunc("delete", "--force", box.id);
  expect([status, stderr]).toEqual([0, expect.stringContaining("any process or cgroup that it had is left")]);
  expect(box.leftovers()).toEqual([]);
});

testOnHost("state from before a reboot is stopped, and what now has its pid and cgroup is left alone", () => {
  using box = new Sandbox().detach();
  const stale = `${box.id}-stale`;
  const record = { ...JSON.parse(readOrEmpty(stateFile(box))), bootId: crypto.randomUUID() };
  box.write(join(box.stateRoot, stale, "state.json"), JSON.stringify(record));

  expect(JSON.parse(box.ok("state", stale))).toMatchObject({ status: "stopped", pid: 0 });
  expect(box.ok("ps", "--format", "json", stale)).toBe("[]\n");
  for (const args of [
    ["kill", stale, "KILL"],
    ["exec", stale, "true"],
    ["pause", stale],
    ["stop", stale],
  ]) {
    expect(box.fails(...args)).toContain("container not running");
  }
  box.ok("kill", "--all", stale, "KILL");
  box.ok("delete", stale);
  expect(box.ok("list", "--quiet")).toBe(`${box.id}\n`);
  box.ok("exec", box.id, "true");
});

for (const [view, ...flags] of inGuest && hasSystemd ? [["v2", "--systemd-cgroup"]] : VIEWS.map((each) => [each])) {
  test(`a stopped container has no hold on a cgroup that another has taken (${[view, ...flags].join(" ")})`, () => {
    using box = new CgroupSandbox(view).withoutNamespace("pid").script("true");
    box.flags = flags;
    box.config.linux.cgroupsPath = flags.length > 0 ? `:bunc:${box.id}` : box.id;
    box.ok(...box.launchArgs("run", "--keep"));
    const heir = `${box.id}-heir`;
    box.script("exec sleep 1000").saveConfig();
    box.ok("run", "--detach", "--bundle", box.bundle, heir);

    expect(box.ok("ps", "--format", "json", box.id)).toBe("[]\n");
    box.ok("kill", "--all", box.id, "KILL");
    box.ok("delete", "--force", box.id);
    box.ok("exec", heir, "true");
    box.ok("delete", "--force", heir);
    expect(box.leftovers()).toEqual([]);
  });
}

testOnHost("delete removes sub-cgroups whatever their names and depth", async () => {
  using box = new CgroupSandbox("v2").mountCgroups();
  const name = "$(printf 'caf\\351')";
  // Each step down is taken by a relative name, which has no limit.
  box.script(
    `cd /sys/fs/cgroup; mkdir ${name} ${name}/a; mkdir -p $(yes d | head -n 200 | tr '\\n' /); echo made; exec sleep 1000`,
  );
  box.detach();
  await eventually(() => box.output === "made\n");
  box.wrapper.push("prlimit", "--nofile=100");
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);
});

testOnHost("a hook whose command is killed ends with the container", async () => {
  using box = new Sandbox();
  const pidFile = box.path("hook.pid");
  for (const kind of ["prestart", "createRuntime", "createContainer", "startContainer", "poststart"]) {
    fs.rmSync(pidFile, { force: true });
    const isInside = kind.endsWith("Container");
    const report = isInside ? "echo >tmp/running" : `echo $$ >${pidFile}`;
    box.config.hooks = { [kind]: [{ path: "/bin/sh", args: ["sh", "-c", `${report}; exec sleep 1000`] }] };
    const command = box.spawn(box.launchArgs("run", "--detach"), { stdout: "ignore", stderr: "ignore" });
    const sign = isInside ? join(box.rootfs, "tmp/running") : pidFile;
    // The command notes a hook on the host just after it starts it, and then waits.
    await eventually(() => readOrEmpty(sign) && (isInside || fs.existsSync(stateFile(box, "hook"))), kind);
    command.kill("SIGKILL");
    await command.exited;
    box.ok("delete", "--force", box.id);
    expect([kind, box.leftovers(), !isInside && isAlive(readOrEmpty(pidFile).trim())]).toEqual([kind, [], false]);
    fs.rmSync(sign);
  }
});

testOnHost("without a mount namespace, delete unmounts all of the container's mounts and none of anyone else's", () => {
  using box = new Sandbox().withoutNamespace("mount");
  const image = box.path("image");
  fs.cpSync(box.rootfs, image, { recursive: true, verbatimSymlinks: true });
  box.config.mounts.unshift({ destination: "/", source: image, options: ["bind"] });
  box.detach();
  const mounts = box.mounts();
  expect(box.fails("create", "--bundle", box.bundle, `${box.id}-2`)).toContain(`container ${box.id} has it mounted`);
  expect(box.mounts()).toEqual(mounts);
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);

  // An engine that has given up on a container takes its root away, with the container's mounts on it.
  shell('mount --bind "$1" "$2"', image, box.rootfs);
  box.detach();
  shell('while mountpoint -q "$1"; do umount --lazy "$1"; done', box.rootfs);
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);
});

testIf(!inGuest && Bun.which("perl"), "a fast host with perl")(
  "a socket that accepts nothing is given up on",
  async () => {
    using box = new Sandbox();
    const socket = box.path("deaf.sock");
    // With a backlog of 0, one connection that is never accepted fills it.
    const script = `use Socket; $| = 1; my $at = pack_sockaddr_un($ARGV[0]);
    socket(L, AF_UNIX, SOCK_STREAM, 0); bind(L, $at); listen(L, 0);
    socket(C, AF_UNIX, SOCK_STREAM, 0); connect(C, $at); print "full"; <STDIN>`;
    await using listener = Bun.spawn(["perl", "-e", script, socket], { stdin: "pipe" });
    await listener.stdout.getReader().read();
    expect(box.refused("--pidfd-socket", socket)).toContain(`connect ${socket}: connection timed out`);
  },
);
