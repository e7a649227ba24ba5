import * as fs from "node:fs";
import { readOrEmpty } from "./sandbox.ts";

/** The pids of the helper processes, such as `bunc-denials`, that serve this sandbox's container. */
export function monitorsOf(box, role) {
  return fs
    .readdirSync("/proc")
    .filter((pid) => readOrEmpty(`/proc/${pid}/cmdline`) === `bunc-${role}\0(${role})\0${box.id}\0`)
    .map(Number);
}

export const allowedBy = (profile) =>
  profile.syscalls.flatMap((rule) => (rule.action === "SCMP_ACT_ALLOW" ? rule.names : []));

export const workloadCalls = (profile) =>
  profile.syscalls.flatMap((rule) => (rule.comment === "made by the workload" ? rule.names : []));
