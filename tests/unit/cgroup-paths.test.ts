import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { placeAt } from "../../src/cgroup/cgroupfs.ts";
import { findMount, parseMemberships } from "../../src/cgroup/host.ts";
import { parseMounts } from "../../src/linux/mounts.ts";
import { descend, directoriesOf } from "../../src/cgroup/layout.ts";
import { recordingLog } from "../support/configs.ts";
import { holds } from "../support/generated.ts";

const cpu = { controllers: ["cpu", "cpuacct"], mountPoint: "/cg/cpu,cpuacct", own: "/cg/cpu,cpuacct/me" };
const unified = { controllers: [], mountPoint: "/cg/unified", own: "/cg/unified/slice/me" };

test("an absolute path starts at the mount point, and a relative one at the caller or on v2 beside it", () => {
  expect(directoriesOf(placeAt("/a//b/", [cpu, unified]))).toEqual(["/cg/cpu,cpuacct/a/b", "/cg/unified/a/b"]);
  expect(directoriesOf(placeAt("a", [cpu, unified]))).toEqual(["/cg/cpu,cpuacct/me/a", "/cg/unified/slice/me/a"]);
  expect(placeAt("a", [unified]).unified).toBe("/cg/unified/slice/a");
  expect(placeAt("a", [{ ...unified, own: "/cg/unified" }]).unified).toBe("/cg/unified/a");
});

test("no path leads to the mount point or out of the hierarchy", async () => {
  const paths = fc.array(fc.constantFrom("", ".", "..", "a", "b")).map((names) => names.join("/"));
  const staysBelow = (path) => {
    try {
      return /^\/cg\/unified(\/(slice|a|b))*\/[ab]$/.test(placeAt(path, [unified], recordingLog()).unified);
    } catch (error) {
      return error.message.startsWith("linux.cgroupsPath: ");
    }
  };
  await holds(fc.property(paths, staysBelow), 500);
});

test("a sub-cgroup is chosen by controller and stays inside the container's", () => {
  const layout = placeAt("/c", [cpu, unified]);
  expect(directoriesOf(descend(layout, { cpuacct: "/x" }))).toEqual(["/cg/cpu,cpuacct/c/x", "/cg/unified/c"]);
  expect(directoriesOf(descend(layout, { "": "y" }))).toEqual(["/cg/cpu,cpuacct/c/y", "/cg/unified/c/y"]);
  expect(() => descend(layout, { "": "x/../.." })).toThrow("leaves the container's cgroup");
  expect(() => descend(layout, { memory: "x" })).toThrow('no cgroup v1 controller "memory"');
});

test("a hierarchy is found under an unusual name, and when only part of it is mounted", () => {
  const [joined, memory, absent] = parseMemberships("3:cpuacct,cpu:/\n2:memory:/docker/a:b/job\n1:name=x:/\n");
  const mountinfo = [
    "30 20 0:30 / /mnt/my\\040cpu rw shared:5 - cgroup cgroup rw,cpuacct,cpu",
    "31 20 0:31 / /elsewhere rw - cgroup cgroup rw,memory",
    "32 20 0:31 /docker/a:b /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory",
    "33 20 0:33 / /hidden rw - cgroup cgroup rw,name=x",
    "34 33 0:34 / /hidden rw - tmpfs tmpfs rw",
    "",
  ].join("\n");
  expect(findMount(parseMounts(mountinfo), joined)).toMatchObject({ mountPoint: "/mnt/my cpu", own: "/mnt/my cpu" });
  expect(findMount(parseMounts(mountinfo), memory).own).toBe("/sys/fs/cgroup/memory/job");
  expect(findMount(parseMounts(mountinfo), { ...memory, path: "/../other" }).own).toBe("/sys/fs/cgroup/memory");
  expect(findMount(parseMounts(mountinfo), absent)).toBeUndefined();
});
