import { expect, test } from "bun:test";
import { chmodSync, chownSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "../../support/host.ts";
import { readOrEmpty } from "../../support/sandbox.ts";
import { call, numberOf, ProbeSandbox, rule } from "../../support/syscall-probe.ts";

const AGENT = join(import.meta.dir, "../../support/seccomp-agent.ts");

/** Starts an agent that answers `getuid` with its first argument, and points the profile at it. */
async function startAgent(box) {
  const log = box.path("agent.log");
  const child = Bun.spawn([process.execPath, AGENT, box.directory, "agent.sock", numberOf("getuid")], {
    stdout: Bun.file(log),
  });
  const lines = () => readOrEmpty(log).split("\n").slice(0, -1);
  await eventually(() => lines().length > 0);
  box.config.linux.seccomp.listenerPath = box.path("agent.sock");
  return {
    messages: () =>
      lines()
        .slice(1)
        .map((line) => JSON.parse(line)),
    [Symbol.dispose]: () => child.kill("SIGKILL"),
  };
}

test("the agent gets a listener and the state for the container and for each exec, and answers their calls", async () => {
  // bunc itself makes the last three under the filter.
  using box = new ProbeSandbox([rule(["getuid", "read", "close", "execve"], "NOTIFY")], { listenerMetadata: "a=b" });
  using agent = await startAgent(box);
  box.config.annotations = { key: "value" };
  box.config.process.noNewPrivileges = false;
  box.script(`syscall-probe ${call("getuid", 4242)}; ls /proc/$$/fd; exec sleep 1000`).create();
  box.ok("start", box.id);
  await eventually(() => box.output.split("\n").length > 4);
  expect(box.output).toBe("4242\n0\n1\n2\n");

  const pidFile = box.path("exec.pid");
  expect(box.ok("exec", "--pid-file", pidFile, box.id, "syscall-probe", call("getuid", 77))).toBe("77\n");
  const { pid, ociVersion } = box.state();
  const message = (sender, status) => ({
    ociVersion,
    fds: ["seccompFd"],
    pid: sender,
    metadata: "a=b",
    state: { ociVersion, id: box.id, status, pid, bundle: box.bundle, annotations: { key: "value" } },
  });
  expect(agent.messages()).toMatchObject([message(pid, "creating"), message(Number(readOrEmpty(pidFile)), "running")]);
});

test("a signal interrupts a call that the agent is handling, unless the flags say WAIT_KILLABLE_RECV", async () => {
  using box = new ProbeSandbox([rule("getuid", "NOTIFY")]);
  using _agent = await startAgent(box);
  box.expectOutcomes({ [call("getuid", 5, 1)]: "errno 4" });
  box.config.linux.seccomp.flags = ["SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV", "SECCOMP_FILTER_FLAG_TSYNC"];
  box.expectOutcomes({ [call("getuid", 5, 1)]: "5" });
});

test("an ordinary user's container and its execs reach the agent", async () => {
  using box = new ProbeSandbox([rule("getuid", "NOTIFY")]);
  using _agent = await startAgent(box);
  chmodSync(box.path("agent.sock"), 0o666);
  mkdirSync(box.stateRoot);
  for (const path of [box.stateRoot, box.rootfs]) chownSync(path, 1000, 1000);
  box.wrapper = ["setpriv", "--reuid=1000", "--regid=1000", "--clear-groups"];
  const mappings = [{ containerID: 0, hostID: 1000, size: 1 }];
  Object.assign(box.config.linux, { uidMappings: mappings, gidMappings: mappings });
  box.config.linux.namespaces.push({ type: "user" });
  box.config.process.noNewPrivileges = false;

  box.script(`syscall-probe ${call("getuid", 4242)}; exec sleep 1000`).create();
  box.ok("start", box.id);
  expect(await eventually(() => box.output)).toBe("4242\n");
  expect(box.ok("exec", box.id, "syscall-probe", call("getuid", 77))).toBe("77\n");
});

test("without an agent the program never runs, unless no rule needs one", async () => {
  using box = new ProbeSandbox([rule("getuid", "NOTIFY")]).probing();
  box.config.linux.seccomp.listenerPath = box.path("absent.sock");
  expect(box.fails(...box.launchArgs("run"))).toMatch(/linux.seccomp.listenerPath: .*absent.sock: no such file/);
  expect(box.leftovers()).toEqual([]);

  box.create();
  expect(box.fails("start", box.id)).toContain("linux.seccomp.listenerPath");
  await box.reaches("stopped");
  expect(box.output).toBe("");
  box.ok("delete", box.id);

  box.config.linux.seccomp.syscalls = [];
  box.expectOutcomes({ [call("getuid")]: "0" });
});
