/** What the kernel and bunc say about an engine's containers, whatever the engine believes. */
import { expect } from "bun:test";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { cgroupV2 } from "../../support/host.ts";
import { readOrEmpty } from "../../support/sandbox.ts";
import { Client, settles } from "./program.ts";

export function buncAt(stateRoot) {
  return new Client(["/usr/bin/bunc", "--root", stateRoot]);
}

function cgroupFile(pid, controller, name) {
  const lines = readOrEmpty(`/proc/${pid}/cgroup`).trim().split("\n");
  const entries = lines.map((line) => /^\d+:([^:]*):(.*)$/.exec(line));
  const [, , path] = entries.find(([, controllers]) => cgroupV2 || controllers.split(",").includes(controller));
  return fs.readFileSync(`/sys/fs/cgroup/${cgroupV2 ? "" : controller}${path}/${name}`, "utf8").trim();
}

export function limitsOf(pid) {
  return {
    memory: Number(cgroupFile(pid, "memory", cgroupV2 ? "memory.max" : "memory.limit_in_bytes")),
    cpuQuota: parseInt(cgroupFile(pid, "cpu", cgroupV2 ? "cpu.max" : "cpu.cfs_quota_us")),
    pids: Number(cgroupFile(pid, "pids", "pids.max")),
  };
}

export function isFrozen(pid) {
  return /^FROZEN$|^frozen 1$/m.test(cgroupFile(pid, "freezer", cgroupV2 ? "cgroup.events" : "freezer.state"));
}

export function parentOf(pid) {
  return Number(/^PPid:\s+(\d+)/m.exec(readOrEmpty(`/proc/${pid}/status`))[1]);
}

function programOf(pid) {
  try {
    return fs.readlinkSync(`/proc/${pid}/exe`);
  } catch {
    return "";
  }
}

/** The cgroups that engines name in a config. Those of pods and monitors are the engines' own to remove. */
const CONTAINER_CGROUP =
  /((libpod-|crio-|containerd-|docker\/|kubepods\/(\S+\/)?)[0-9a-f]{64}|buildah-\w+|task-\w+)(\.scope)?$/;

/** The test machine has no containers but the tests' own, so whatever looks like part of one counts. */
function leftovers(stateRoot) {
  const states = fs.existsSync(stateRoot) ? fs.readdirSync(stateRoot).filter((name) => !name.startsWith("@")) : [];
  // An engine may be removing a cgroup as the search passes, which `find` reports as an error.
  const cgroups = execFileSync("sh", ["-c", "find /sys/fs/cgroup -type d 2>/dev/null; true"], { encoding: "utf8" })
    .split("\n")
    .filter((path) => CONTAINER_CGROUP.test(path));
  const processes = fs
    .readdirSync("/proc")
    .filter((pid) => /^\d+$/.test(pid))
    .map((pid) => `process ${pid} ${programOf(pid)}`)
    .filter((line) => /memfd:|\/(bunc|busybox|conmon|containerd-shim[\w-]*)( \(deleted\))?$/.test(line));
  return [...states.map((id) => `state ${id}`), ...cgroups, ...processes];
}

const reported = new Set();

/** A leak fails the test that made it, and none after that. */
export async function expectNothingLeft(stateRoot) {
  let left;
  await settles(() => (left = leftovers(stateRoot).filter((item) => !reported.has(item))).length === 0);
  for (const item of left) reported.add(item);
  expect(left).toEqual([]);
}
