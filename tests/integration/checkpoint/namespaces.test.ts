import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { NAMESPACES } from "../../../src/linux/namespaces.ts";
import { shell } from "../../support/cgroups.ts";
import { CheckpointSandbox, criuTest } from "../../support/checkpoint.ts";
import { eventually } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { MAPPED_ROOT, withUserNamespace } from "../../support/users.ts";

/** CRIU is slow in the guest, so each round trip has as many types as can go together. */
const TYPES = ["pid", "network", "ipc", "uts", "time", "cgroup", "user"];
const POD_TYPES = ["pid", "network", "ipc", "uts", "time"];

const pathOf = (pid, type) => `/proc/${pid}/ns/${NAMESPACES[type].file}`;
const namespacesOf = (pid, types) => types.map((type) => fs.readlinkSync(pathOf(pid, type)));
const joining = (pid, types) => types.map((type) => ({ type, path: pathOf(pid, type) }));
const without = (types, ...unwanted) => types.filter((type) => !unwanted.includes(type));

/** One process, since the pod's first would reap no orphan. It is no `sleep`, which a restore may cut short. */
function idleSandbox() {
  const box = new CheckpointSandbox().script("while :; do read line; done <>/tmp/fifo");
  shell('mkfifo "$1/tmp/fifo"', box.rootfs);
  return box;
}

/** Every type that is not listed is inherited, except that the mount namespace is new. */
function having(box, ...namespaces) {
  box.config.linux.namespaces = [{ type: "mount" }, ...namespaces];
  return box;
}

function startPod() {
  const pod = new Sandbox();
  pod.config.linux.namespaces.push({ type: "time" }, { type: "cgroup" });
  return Object.assign(pod.detach(), { pid: pod.state().pid });
}

/** Outside a pid namespace of its own, a process can only come back once its pid is free. */
async function checkpointAndAwaitReaping(box) {
  const pids = JSON.parse(box.ok("ps", "--format", "json", box.id));
  box.checkpoint();
  await eventually(() => pids.every((pid) => !fs.existsSync(`/proc/${pid}`)));
}

criuTest("a container that joins each of the caller's namespaces by path comes back in them", async () => {
  using box = having(idleSandbox(), ...joining(process.pid, TYPES)).detach();
  await checkpointAndAwaitReaping(box);
  box.restore();
  expect(namespacesOf(box.state().pid, TYPES)).toEqual(namespacesOf(process.pid, TYPES));
});

criuTest("inherited namespaces come back as the caller's or another's, but never in place of new ones", async () => {
  using pod = startPod();
  using box = having(idleSandbox()).detach();
  await checkpointAndAwaitReaping(box);
  for (const type of ["pid", "network"]) {
    expect(box.fails(...having(box, { type }).restoreArgs())).toContain(`into a new ${type} namespace`);
  }
  expect(box.fails(...having(box, ...joining(pod.pid, ["pid"])).restoreArgs())).toContain("into another pid namespace");
  expect(box.leftovers()).toEqual([]);

  const moved = without(POD_TYPES, "pid");
  const kept = without(TYPES, ...moved);
  having(box, ...joining(pod.pid, moved)).restore();
  expect(namespacesOf(box.state().pid, moved)).toEqual(namespacesOf(pod.pid, moved));
  expect(namespacesOf(box.state().pid, kept)).toEqual(namespacesOf(process.pid, kept));
});

criuTest("a container comes back in the pod that it left, which still has its System V objects", async () => {
  using pod = startPod();
  const inPod = (command) => shell(`nsenter --ipc --target ${pod.pid} ${command}`);
  inPod("ipcmk --queue --semaphore 1 --shmem 4096");
  const objects = inPod("ipcs");
  using box = having(idleSandbox(), ...joining(pod.pid, POD_TYPES)).detach();
  await checkpointAndAwaitReaping(box);
  const { status, stderr } = box.call(box.restoreArgs("--detach"));
  expect([status, stderr.match(/warning: .* still has its/g)?.length]).toEqual([0, 3]);
  expect(namespacesOf(box.state().pid, POD_TYPES)).toEqual(namespacesOf(pod.pid, POD_TYPES));
  expect(inPod("ipcs")).toBe(objects);
});

criuTest("new namespaces and idmapped mounts come back, even if the config no longer asks for the namespaces", () => {
  using box = withUserNamespace(idleSandbox());
  box.config.linux.namespaces.push({ type: "time" }, { type: "cgroup" });
  box.config.hostname = "saved";
  box.write("volume/file", "");
  box.config.mounts.push({ destination: "/volume", source: box.path("volume"), options: ["bind", "idmap"] });
  const mappings = [{ containerID: 0, hostID: MAPPED_ROOT + 7, size: 1 }];
  const single = { destination: "/single", source: box.write("single", ""), options: ["rbind"] };
  box.config.mounts.push({ ...single, uidMappings: mappings, gidMappings: mappings });
  box.config.linux.seccomp = { defaultAction: "SCMP_ACT_ALLOW", listenerPath: box.path("unused") };
  box.detach().checkpoint();

  delete box.config.hostname;
  box.withoutNamespace("uts").config.linux.namespaces.push(...joining(process.pid, ["uts"]));
  const { status, stderr } = box.call(box.restoreArgs("--detach"));
  expect([status, stderr]).toEqual([0, expect.stringMatching(/^bunc: warning: .*its own uts namespace.*\n$/)]);
  const { pid } = box.state();
  const callers = namespacesOf(process.pid, TYPES);
  expect(namespacesOf(pid, TYPES).filter((name) => callers.includes(name))).toEqual([]);
  expect(shell(`nsenter --all --target ${pid} /bin/sh -c 'hostname; stat -c %u /volume/file /single'`)).toBe(
    "saved\n0\n7",
  );
});

test("checkpoint refuses to end a container that could not come back, and it runs on", () => {
  using pod = withUserNamespace(new Sandbox());
  pod.config.linux.namespaces.push({ type: "cgroup" });
  const { pid } = pod.detach().state();
  const cases = [
    [(box) => box.config.linux.namespaces.push(...joining(pid, ["user"])), "an existing user namespace"],
    [(box) => having(box, ...joining(pid, ["cgroup"])), "an existing cgroup namespace"],
    [(box) => withUserNamespace(box).withoutNamespace("pid").config.mounts.shift(), "no new pid namespace"],
    [(box) => box.withoutNamespace("mount"), "no new mount namespace"],
  ];
  for (const [change, reason] of cases) {
    using box = new CheckpointSandbox();
    for (const name of ["proc", "dev", "sys"]) fs.mkdirSync(`${box.rootfs}/${name}`);
    change(box);
    expect(box.detach().fails(...box.checkpointArgs())).toContain(reason);
    expect([box.state().status, fs.existsSync(box.images)]).toEqual(["running", false]);
  }
});
