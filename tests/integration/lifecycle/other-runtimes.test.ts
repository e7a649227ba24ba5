/** A state root that bunc shares with another runtime. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { eventually, testIf, testOnHost } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const testWithRunc = testIf(Bun.which("runc"), "runc");

/** runc on the sandbox's state root. Disposing of it deletes runc's container. */
function runcBeside(box, id = box.id) {
  const log = box.path("runc.log");
  const command = (args) => ["runc", "--root", box.stateRoot, ...args];
  const call = (...args) => {
    const file = fs.openSync(log, "w");
    const { exitCode } = Bun.spawnSync(command(args), { stdio: ["ignore", file, file] });
    fs.closeSync(file);
    return { status: exitCode, output: readOrEmpty(log) };
  };
  return {
    call,
    spawn: (...args) => Bun.spawn(command(args), { stdio: ["ignore", "ignore", "ignore"] }),
    status: () => JSON.parse(call("state", id).output).status,
    [Symbol.dispose]: () => void call("delete", "--force", id),
  };
}

function contents(box) {
  const directory = join(box.stateRoot, box.id);
  return fs
    .readdirSync(directory, { recursive: true })
    .map((name) => [name, fs.lstatSync(join(directory, name)).ctimeMs]);
}

function errorOf(box, args) {
  const { status, stderr } = box.call(["--log-format", "json", ...args]);
  expect([args, status > 0]).toEqual([args, true]);
  return JSON.parse(stderr);
}

/** Expects the commands that would replace or remove a container to name its runtime, and to change nothing. */
function expectLeftTo(box, runtime) {
  const before = contents(box);
  const msg = expect.stringContaining(`container ${box.id} belongs to ${runtime} (`);
  expect(errorOf(box, box.launchArgs("create"))).toMatchObject({ code: "already-exists", msg });
  for (const command of [["state"], ["delete"], ["delete", "--force"]]) {
    expect(errorOf(box, [...command, box.id])).toMatchObject({ code: "other-runtime", msg });
  }
  expect(box.bunc("list", "--quiet")).toMatchObject({ status: 0, stdout: "", stderr: msg });
  expect(contents(box)).toEqual(before);
}

testWithRunc("every command says that a container is runc's, and leaves it running", () => {
  using box = new Sandbox();
  using runc = runcBeside(box);
  expect(runc.call(...box.launchArgs("create")).status).toBe(0);
  expectLeftTo(box, "runc");
  expect(runc.call("start", box.id).status).toBe(0);
  expectLeftTo(box, "runc");

  const { id } = box;
  const commands = [
    ...["start", "kill", "stop", "wait", "pause", "resume", "ps", "events"].map((command) => [command, id]),
    ["kill", "--all", id, "KILL"],
    ["exec", id, "true"],
    ["update", "--pids-limit", "5", id],
    box.launchArgs("run"),
  ];
  for (const args of commands) {
    const { msg } = errorOf(box, args);
    expect(msg).toContain("belongs to runc");
    // An engine would take these to mean that the container is gone.
    expect(msg).not.toMatch(/does not exist|not running|no such process/);
  }
  expect(runc.status()).toBe("running");
});

testWithRunc("a container that runc is still creating is left to it", async () => {
  using box = new Sandbox();
  using runc = runcBeside(box);
  const script = `touch ${box.path("reached")}; until [ -e ${box.path("go")} ]; do sleep 0.05; done`;
  box.config.hooks = { prestart: [{ path: "/bin/sh", args: ["sh", "-c", script], env: ["PATH=/usr/bin:/bin"] }] };
  const creating = runc.spawn(...box.launchArgs("run", "--detach"));
  try {
    await eventually(() => fs.existsSync(box.path("reached")));
    expectLeftTo(box, "runc");
  } finally {
    box.write("go", "");
    await creating.exited;
  }
  expect(runc.status()).toBe("running");
});

testWithRunc("each runtime lists its own containers, and runc cannot delete bunc's", () => {
  using box = new Sandbox().detach();
  const other = `${box.id}-runc`;
  using runc = runcBeside(box, other);
  expect(runc.call("run", "--detach", "--bundle", box.bundle, other).status).toBe(0);

  const { status, output } = runc.call("list", "--quiet");
  expect([status, output.split("\n").filter((line) => line.startsWith(box.id))]).toEqual([0, [other]]);
  expect(box.bunc("list", "--quiet").stdout).toBe(`${box.id}\n`);
  const words = ["bunc", "--root", box.stateRoot, "state", ""].map((word) => `--word=${word}`);
  expect(box.bunc("completion", "bash", ...words).stdout).toBe(`words\n${box.id}\trunning\n`);

  expect(runc.call("delete", "--force", box.id)).toMatchObject({ status: 1 });
  expect(box.state().status).toBe("running");
});

testOnHost("the files of crun, youki and an unknown runtime are recognised and kept", () => {
  using box = new Sandbox();
  const state = { ociVersion: "1.0.2", id: box.id, status: "running", pid: 4711, bundle: box.bundle };
  const layouts = [
    ["crun", { "config.json": "{}", status: '{ "pid": 4711 }' }],
    ["crun", { "config.json": "{}", "seccomp.bpf": "" }],
    ["youki", { "state.json": JSON.stringify({ ...state, useSystemd: false }) }],
    ["youki", { "state.json": "", "youki_config.json": "{}" }],
    ["another runtime", { "state.json": JSON.stringify(state) }],
    ["another runtime", { "config.json": "{}", "exec.fifo": "" }],
    ["another runtime", { "sandbox/persist.json": "{}" }],
  ];
  for (const [runtime, files] of layouts) {
    for (const [name, text] of Object.entries(files)) box.write(join(box.stateRoot, box.id, name), text);
    try {
      expectLeftTo(box, runtime);
    } finally {
      fs.rmSync(join(box.stateRoot, box.id), { recursive: true });
    }
  }
});

testIf(Bun.which("crun"), "crun")(
  "a container that crun is still creating, with only its config, is left to it",
  async () => {
    using box = new Sandbox().script("true");
    const script = `touch ${box.path("reached")}; until [ -e ${box.path("go")} ]; do sleep 0.05; done`;
    box.config.ociVersion = "1.0.2";
    box.config.hooks = { prestart: [{ path: "/bin/sh", args: ["sh", "-c", script], env: ["PATH=/usr/bin:/bin"] }] };
    // Some versions of crun refuse a hybrid cgroup hierarchy.
    const view =
      '! mountpoint -q /sys/fs/cgroup/unified || mount --bind /sys/fs/cgroup/unified /sys/fs/cgroup; exec "$@"';
    const crun = ["crun", "--root", box.stateRoot, "--cgroup-manager=disabled", ...box.launchArgs("run")];
    const running = Bun.spawn(["unshare", "--mount", "sh", "-c", view, "sh", ...crun]);
    try {
      await eventually(() => fs.existsSync(box.path("reached")));
      expectLeftTo(box, "crun");
    } finally {
      box.write("go", "");
      await running.exited;
      // crun's own caches.
      fs.rmSync(box.stateRoot, { recursive: true });
    }
    expect(running.exitCode).toBe(0);
  },
);

test("what a killed command of the first release left is still cleared, by delete and by create", () => {
  using box = new Sandbox();
  const leftovers = [
    [],
    ["config.json"],
    ["config.json", "previous.json"],
    ["notify/notify.sock"],
    ["start.sock", "hook"],
  ];
  for (const names of leftovers) {
    const leave = () => {
      fs.mkdirSync(join(box.stateRoot, box.id), { recursive: true, mode: 0o700 });
      for (const name of names) box.write(join(box.stateRoot, box.id, name), "{}");
    };
    leave();
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
    leave();
    expect(box.sh("echo ran")).toBe("ran");
  }
});

testOnHost("a directory that bunc made is its own, whatever has become of the files in it", () => {
  using box = new Sandbox().detach();
  box.write(join(box.stateRoot, box.id, "state.json"), '{ "id": "overwritten" }');
  box.write(join(box.stateRoot, box.id, "status"), "");
  expect(errorOf(box, ["state", box.id]).code).toBe("bad-state-file");
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);
});
