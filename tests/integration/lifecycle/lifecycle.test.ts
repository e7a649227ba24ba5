import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { eventually } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";

test("a container goes from created to running to stopped, and its ID can be used again", async () => {
  using box = new Sandbox();
  box.config.annotations = { "org.example/a key": "a value\n", constructor: "kept" };
  box.script("echo started; while [ ! -e /tmp/go ]; do sleep 0.05; done").create("--pid-file", box.path("pid"));

  const created = box.state();
  expect(created).toEqual({
    ociVersion: "1.3.0",
    id: box.id,
    pid: expect.any(Number),
    status: "created",
    bundle: box.bundle,
    rootfs: box.rootfs,
    created: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/),
    annotations: box.config.annotations,
    owner: "root",
  });
  expect(fs.readFileSync(box.path("pid"), "utf8")).toBe(String(created.pid));
  expect(box.output).toBe("");
  expect(box.fails(...box.launchArgs("create"))).toContain("already exists");
  expect(box.fails("delete", box.id)).toMatch(/cannot delete a created container.*--force/);

  box.ok("start", box.id);
  expect(box.state()).toMatchObject({ status: "running", pid: created.pid });
  await eventually(() => box.output === "started\n");
  expect(box.fails("start", box.id)).toContain("cannot start a running container");
  expect(box.fails("delete", box.id)).toContain("cannot delete a running container");

  box.write(`${box.rootfs}/tmp/go`, "");
  await box.reaches("stopped");
  expect(box.state().pid).toBe(0);
  expect(box.fails("start", box.id)).toContain("cannot start a stopped container");
  expect(box.fails("kill", box.id)).toContain("container not running");
  box.ok("kill", "--all", box.id);
  box.ok("delete", box.id);
  expect(box.leftovers()).toEqual([]);
  expect(box.sh("echo again")).toBe("again");
});

test("commands on an unknown ID say that it does not exist, but delete --force succeeds", () => {
  using box = new Sandbox();
  for (const command of ["state", "start", "kill", "delete"]) {
    expect(box.fails(command, "nobody")).toContain("container does not exist");
  }
  box.ok("delete", "--force", "nobody");
  expect(fs.existsSync(box.stateRoot)).toBe(false);
});

test("run passes stdio through, exits with the process's status, and deletes the container", () => {
  using box = new Sandbox();
  const result = box.call(box.script("cat; echo err >&2; exit 42").launchArgs("run"), { input: "in\n" });
  expect(result).toMatchObject({ status: 42, stdout: "in\n", stderr: "err\n" });
  expect(box.leftovers()).toEqual([]);
  expect(box.withoutNamespace("pid").script("kill -USR1 $$").run().status).toBe(128 + 10);
});

test("run --keep leaves a stopped container, and the bundle defaults to the working directory", () => {
  using box = new Sandbox();
  box.script("exit 3").saveConfig();
  expect(box.call(["run", "--keep", box.id], { cwd: box.bundle }).status).toBe(3);
  expect(box.state()).toMatchObject({ status: "stopped", bundle: box.bundle });
});

test("foreground run forwards signals", async () => {
  using box = new Sandbox();
  box.script("trap 'echo usr1' USR1; trap 'exit 7' TERM; touch /tmp/up; while :; do sleep 0.05; done");
  const child = box.spawn(box.launchArgs("run"));
  await eventually(() => fs.existsSync(`${box.rootfs}/tmp/up`));
  child.kill("SIGUSR1");
  const reader = child.stdout.getReader();
  expect(new TextDecoder().decode((await reader.read()).value)).toBe("usr1\n");
  child.kill("SIGTERM");
  expect(await child.exited).toBe(7);
  expect(box.leftovers()).toEqual([]);
});

test("foreground run ends cleanly when the container is deleted under it", async () => {
  using box = new Sandbox();
  const child = box.spawn(box.script("touch /tmp/up; sleep 1000").launchArgs("run"));
  await eventually(() => fs.existsSync(`${box.rootfs}/tmp/up`));
  box.ok("delete", "--force", box.id);
  expect([await child.exited, await child.stderr.text()]).toEqual([137, ""]);
});

test("kill takes signals by number or by name in any case", async () => {
  using box = new Sandbox();
  const traps = 'for s in 1 10 15 37; do trap "echo $s" $s; done';
  box.script(`${traps}; echo up; while :; do sleep 0.05; done`).detach();
  let expected = "up\n";
  for (const [args, number] of [
    [["1"], 1],
    [["sigusr1"], 10],
    [[], 15],
    [["RTMIN+3"], 37],
  ]) {
    await eventually(() => box.output === expected);
    box.ok("kill", box.id, ...args);
    expected += `${number}\n`;
  }
  await eventually(() => box.output === expected);
  expect(box.fails("kill", box.id, "SIGNOPE")).toContain('unknown signal "SIGNOPE"');
  box.ok("kill", box.id, "KILL");
  await box.reaches("stopped");
});

test("a created container can be ended by SIGTERM, and its program never runs", async () => {
  using box = new Sandbox();
  box.script("echo ran").create();
  box.ok("kill", box.id);
  await box.reaches("stopped");
  expect(box.output).toBe("");
});

test("a pid that another process has taken is neither reported as running nor signalled", async () => {
  using box = new Sandbox();
  box.script("true").run("--keep");
  // Start times count in hundredths of a second.
  await Bun.sleep(20);
  const bystander = Bun.spawn(["sleep", "1000"]);
  try {
    const path = `${box.stateRoot}/${box.id}/state.json`;
    const record = JSON.parse(fs.readFileSync(path, "utf8"));
    box.write(path, JSON.stringify({ ...record, init: { ...record.init, pid: bystander.pid } }));
    expect(box.state().status).toBe("stopped");
    expect(box.fails("kill", box.id, "KILL")).toContain("container not running");
    box.ok("delete", "--force", box.id);
    expect(fs.readFileSync(`/proc/${bystander.pid}/status`, "utf8")).toMatch(/^State:\s+[SR]/m);
  } finally {
    bystander.kill();
  }
});

test("changing or removing the config after create has no effect", async () => {
  using box = new Sandbox();
  box.config.process.env.push("FROM=create");
  box.config.hooks = { poststop: [{ path: "/bin/touch", args: ["touch", box.path("poststop")] }] };
  box.script("echo original; sleep 1000").create();
  box.script("echo edited").saveConfig();
  box.ok("start", box.id);
  await eventually(() => box.output === "original\n");
  fs.rmSync(`${box.bundle}/config.json`);
  expect(box.ok("exec", box.id, "sh", "-c", "echo $FROM")).toBe("create\n");
  box.ok("delete", "--force", box.id);
  expect(fs.existsSync(box.path("poststop"))).toBe(true);
});

test("a config without a process can be created but not started", () => {
  using box = new Sandbox();
  delete box.config.process;
  box.create();
  expect(box.fails("start", box.id)).toContain("process: a container cannot be started without one");
  expect(box.state().status).toBe("created");
});

test("start reports a program that was found but that the kernel will not execute", async () => {
  using box = new Sandbox();
  box.write(`${box.rootfs}/bin/noise`, "\x01\x02\x03\x04", 0o755);
  box.config.process.args = ["noise"];
  box.create();
  expect(box.fails("start", box.id)).toContain("exec /bin/noise: exec format error");
  expect(box.state().status).toBe("stopped");
  box.ok("delete", box.id);
  expect(box.fails(...box.launchArgs("run", "--pid-file", box.path("pid")))).toContain("exec format error");
  expect([box.leftovers(), fs.existsSync(box.path("pid"))]).toEqual([[], false]);
});

test("list shows every container as a table, as JSON, or by ID", () => {
  using box = new Sandbox();
  box.create();
  const second = `${box.id}.2`;
  box.ok("run", "-d", "-b", box.bundle, second);
  expect(box.ok("list", "-q")).toBe(`${box.id}\n${second}\n`);
  const states = JSON.parse(box.ok("list", "--format", "json"));
  expect(states.map(({ status }) => status)).toEqual(["created", "running"]);
  const rows = box
    .ok("list")
    .trimEnd()
    .split("\n")
    .map((line) => line.split(/\s+/));
  expect(rows[0]).toEqual(["ID", "PID", "STATUS", "BUNDLE", "CREATED", "OWNER"]);
  expect(rows[2]).toEqual([second, String(states[1].pid), "running", box.bundle, states[1].created, "root"]);
  for (const id of [box.id, second]) box.ok("delete", "-f", id);
  expect(box.ok("list", "-f", "json")).toBe("null\n");
});

test("after create the process belongs to the caller's subreaper, which gets its exit status", () => {
  using box = new Sandbox();
  box.script("exit 23").saveConfig();
  const bunc = box.commandLine([]).join(" ");
  const PR_SET_CHILD_SUBREAPER = 36;
  const prctl = process.arch === "x64" ? 157 : 167;
  const supervisor = `
    syscall(${prctl}, ${PR_SET_CHILD_SUBREAPER}, 1);
    system("${bunc} create -b ${box.bundle} --pid-file ${box.path("pid")} ${box.id} && ${bunc} start ${box.id}");
    waitpid(\`cat ${box.path("pid")}\`, 0);
    print $? >> 8;`;
  expect(Bun.spawnSync(["perl", "-e", supervisor]).stdout.toString()).toBe("23");
});
