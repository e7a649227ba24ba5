import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { eventually } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

const shell = (script, more = {}) => ({ path: "/bin/sh", args: ["sh", "-c", script], ...more });

test("all six kinds run in order, in their namespaces, with the state on stdin", () => {
  using box = new Sandbox();
  const log = `${box.rootfs}/tmp/log`;
  const record = (name, file = log) =>
    shell(`echo "${name} $MARK $(hostname) $(cat)" >>${file}`, { env: ["MARK=set", "PATH=/bin"] });
  box.config.hostname = "inside";
  box.config.annotations = { key: "value" };
  box.config.hooks = {
    poststop: [record("poststop")],
    poststart: [record("poststart")],
    startContainer: [record("startContainer", "/tmp/log")],
    createContainer: [record("createContainer")],
    createRuntime: [record("createRuntime.0"), record("createRuntime.1")],
    prestart: [record("prestart")],
  };
  const entries = () =>
    readOrEmpty(log)
      .trimEnd()
      .split("\n")
      .map((line) => {
        const [name, mark, host, ...state] = line.split(" ");
        return [name, mark, host === "inside", JSON.parse(state.join(" "))];
      });
  const { pid } = box.create().state();
  const state = (status, pid) => ({
    ociVersion: "1.3.0",
    id: box.id,
    status,
    pid,
    bundle: box.bundle,
    annotations: { key: "value" },
  });
  const expected = [
    ["prestart", "set", false, state("created", pid)],
    ["createRuntime.0", "set", false, state("created", pid)],
    ["createRuntime.1", "set", false, state("created", pid)],
    ["createContainer", "set", true, state("created", 1)],
    ["startContainer", "set", true, state("created", 1)],
    ["poststart", "set", false, state("running", pid)],
    ["poststop", "set", false, state("stopped", undefined)],
  ];
  expect(entries()).toEqual(expected.slice(0, 4));
  box.ok("start", box.id);
  expect(entries()).toEqual(expected.slice(0, 6));
  box.ok("delete", "--force", box.id);
  expect(entries()).toEqual(expected);
});

test("a hook that fails ends the container, is named with its status and output, and poststop still runs", () => {
  using box = new Sandbox();
  for (const kind of ["prestart", "createRuntime", "createContainer", "startContainer", "poststart"]) {
    box.config.hooks = {
      [kind]: [shell("true"), shell("seq 100000; echo the end >&2; exit 3")],
      poststop: [shell(`touch ${box.path(kind)}`)],
    };
    const line = box.fails(...box.launchArgs("run"));
    expect(line).toStartWith(`bunc: error running ${kind} hook #1: /bin/sh: exit status 3, output: `);
    expect(line).toEndWith("100000\\nthe end");
    expect([box.leftovers(), fs.existsSync(box.path(kind))]).toEqual([[], true]);
  }
});

test("a hook that is missing, or outlives its timeout, is an error", () => {
  using box = new Sandbox();
  for (const kind of ["createRuntime", "createContainer"]) {
    box.config.hooks = { [kind]: [{ path: "/no/hook" }] };
    expect(box.refused()).toContain(`${kind} hook #0: /no/hook: exec /no/hook: no such file or directory`);
    box.config.hooks = { [kind]: [{ path: "/bin/sleep", args: [box.id, "1000"], timeout: 1 }] };
    expect(box.refused()).toContain("it ran past its timeout");
  }
});

test("a failing poststart hook stops the container, and a failing poststop hook is only a warning", () => {
  using box = new Sandbox();
  box.config.hooks = {
    poststart: [shell("exit 1")],
    poststop: [shell("exit 2"), shell(`touch ${box.path("second")}`)],
  };
  box.create();
  expect(box.fails("start", box.id)).toContain("poststart hook #0");
  expect(box.state().status).toBe("stopped");
  expect(box.bunc("delete", box.id)).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/warning: .*poststop hook #0.*exit status 2/),
  });
  expect([box.leftovers(), fs.existsSync(box.path("second"))]).toEqual([[], true]);
});

test("during create the status is creating, and delete --force ends a create that is stuck in a hook", async () => {
  using box = new Sandbox();
  box.config.hooks = { prestart: [shell(`touch ${box.path("in-hook")}; exec sleep 1000`)] };
  const creating = box.spawn(box.launchArgs("create"));
  await eventually(() => fs.existsSync(box.path("in-hook")));
  expect(box.state()).toMatchObject({ status: "creating", pid: expect.any(Number) });
  expect(box.fails("delete", box.id)).toContain("cannot delete a creating container");
  box.ok("delete", "--force", box.id);
  expect(await creating.exited).toBe(1);
  expect(box.leftovers()).toEqual([]);
});

test("a poststart hook can call bunc on its own container", () => {
  using box = new Sandbox();
  const [path, ...args] = box.commandLine(["pause", box.id]);
  box.config.hooks = { poststart: [{ path, args: ["bunc", ...args] }] };
  expect(box.detach().state().status).toBe("paused");
});
