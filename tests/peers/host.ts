/** Where the differential test runs, as `scripts/peers/inside` has set it up. */
import * as fs from "node:fs";
import { podmanProfile } from "../support/engine-profile.ts";
import { cgroupV2, hasSystemd, inGuest } from "../support/host.ts";

export const SCRATCH = "/run/bunc-scratch";
export const PROBE = `${SCRATCH}/view-probe`;
export const RUNTIMES = { bunc: `${SCRATCH}/bunc`, runc: "/run/bunc-peers/bin/runc", crun: "/run/bunc-peers/bin/crun" };

/** What the generator needs to know, so that most of its configs can run. */
export function describeHost() {
  const disk = fs.readdirSync("/sys/block").find((name) => /^(vd|sd|nvme|xvd)/.test(name));
  const [major, minor] = disk ? fs.readFileSync(`/sys/block/${disk}/dev`, "utf8").split(":").map(Number) : [7, 0];
  const hasLimits = !cgroupV2 || fs.readFileSync("/sys/fs/cgroup/cgroup.controllers", "utf8").includes("memory");
  return { cgroupV2, hasLimits, hasSystemd: hasSystemd && inGuest, disk: { major, minor }, podmanProfile };
}
