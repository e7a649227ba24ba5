import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { cgroupV2, eventually } from "./host.ts";
import { readOrEmpty, Sandbox } from "./sandbox.ts";

export const ROOT = "/sys/fs/cgroup";
export const isHybrid = fs.existsSync(join(ROOT, "unified/cgroup.controllers"));
export const MIB = 1 << 20;

/** The lines of `/proc/PID/cgroup`, as a path for each controller. The unified hierarchy's key is "". */
export function parseMemberships(text) {
  const lines = text.split("\n").flatMap((line) => [...line.matchAll(/^\d+:([^:]*):(.*)$/g)]);
  return Object.fromEntries(lines.flatMap(([, names, path]) => names.split(",").map((name) => [name, path])));
}

/** The directory of a process's cgroup. On v1 it is the one for `controller`. */
export function cgroupOf(pid, controller) {
  const paths = parseMemberships(readOrEmpty(`/proc/${pid}/cgroup`));
  return cgroupV2 ? join(ROOT, paths[""]) : join(ROOT, controller, paths[controller]);
}

export function unifiedCgroupOf(pid) {
  return join(ROOT, cgroupV2 ? "" : "unified", parseMemberships(readOrEmpty(`/proc/${pid}/cgroup`))[""]);
}

/** The content of one file of a process's cgroup, named as on v1 and as on v2. */
export function cgroupFile(pid, v1Name, v2Name = v1Name) {
  const name = cgroupV2 ? v2Name : v1Name;
  return fs.readFileSync(join(cgroupOf(pid, name.split(".")[0]), name), "utf8").trim();
}

export function hasController(v1Name, v2Name = v1Name) {
  return cgroupV2
    ? readOrEmpty(join(ROOT, "cgroup.controllers")).split(/\s/).includes(v2Name)
    : fs.existsSync(join(ROOT, v1Name, "tasks"));
}

/** Whether a file of cgroup v1 holds a value once it is written, tried in a scratch cgroup. */
export function v1Keeps(name, value) {
  const directory = fs.mkdtempSync(join(ROOT, name.split(".")[0], "bunc-probe-"));
  try {
    fs.writeFileSync(join(directory, name), value);
    return readOrEmpty(join(directory, name)).trim() === value;
  } finally {
    fs.rmdirSync(directory);
  }
}

/** Removes a cgroup that a test or its container made, with those under it, from every hierarchy. */
export function removeCgroup(path) {
  const remove = (directory) => {
    if (!fs.existsSync(directory)) return;
    for (const entry of fs.readdirSync(directory, { withFileTypes: true })) {
      if (entry.isDirectory()) remove(join(directory, entry.name));
    }
    fs.rmdirSync(directory);
  };
  for (const name of cgroupV2 ? [""] : fs.readdirSync(ROOT)) remove(join(ROOT, name, path));
}

export function shell(script, ...args) {
  return execFileSync("sh", ["-ec", script, "sh", ...args], { encoding: "utf8" }).trim();
}

/** The ways in which this host's cgroups can be shown to bunc. */
export const VIEWS = cgroupV2 ? ["v2"] : isHybrid ? ["hybrid", "v1", "v2"] : ["v1"];

/** A sandbox in which bunc sees one of `VIEWS`. Disposing of it also removes the cgroup `parent`, if that was made. */
export class CgroupSandbox extends Sandbox {
  parent = `/bunc-parent-${crypto.randomUUID().slice(0, 8)}`;

  constructor(view = VIEWS[0]) {
    super();
    this.isV2 = view === "v2";
    if (view === VIEWS[0]) return;
    if (view === "v1") this.mountFirst(`mount -t tmpfs none ${ROOT}/unified`);
    else {
      // A scratch cgroup stands in for the root, so that nothing is enabled in the machine's own.
      fs.mkdirSync(join(ROOT, "unified", this.parent));
      this.mountFirst(`mount --bind ${ROOT}/unified${this.parent} ${ROOT}`);
    }
  }

  /** Runs bunc in a mount namespace of its own, after `script`. */
  mountFirst(script) {
    this.wrapper = ["unshare", "--mount", "--propagation", "private", "sh", "-ec", `${script}; exec "$@"`, "sh"];
  }

  limit(resources) {
    this.config.linux.resources = resources;
    return this;
  }

  update(resources) {
    return this.call(["update", "--resources", "-", this.id], { input: JSON.stringify(resources) });
  }

  mountCgroups(...options) {
    this.config.linux.namespaces.push({ type: "cgroup" });
    this.config.mounts.push({ destination: ROOT, type: "cgroup", source: "cgroup", options });
    return this;
  }

  /** Lends the container the host's programs and libraries. */
  borrowUsr() {
    this.config.mounts.push({ destination: "/usr", type: "bind", source: "/usr", options: ["rbind", "ro"] });
    for (const name of ["lib", "lib64", "sbin"]) fs.symlinkSync(`usr/${name}`, join(this.rootfs, name));
    return this;
  }

  /** Runs bunc as the guest's ordinary user, with the container's root mapped to that user. */
  asUser() {
    this.openToUsers();
    const identity = ["--reuid", "1000", "--regid", "1000", "--clear-groups"];
    this.wrapper = [...this.wrapper, "setpriv", ...identity, "env", "XDG_RUNTIME_DIR=/run/user/1000"];
    const mappings = [{ containerID: 0, hostID: 1000, size: 1 }];
    Object.assign(this.config.linux, { uidMappings: mappings, gidMappings: mappings });
    this.config.linux.namespaces.push({ type: "user" });
    shell('chown -Rh 1000:1000 "$1"', this.directory);
    return this;
  }

  [Symbol.dispose]() {
    super[Symbol.dispose]();
    removeCgroup(this.parent);
  }
}

/** The whole disk that holds `path`, if one does. */
export function diskOf(path) {
  const link = `/sys/dev/block/${shell('stat -c %Hd:%Ld "$1"', path)}`;
  if (!fs.existsSync(link)) return undefined;
  const device = fs.realpathSync(link);
  const disk = fs.existsSync(join(device, "partition")) ? dirname(device) : device;
  const [major, minor] = readOrEmpty(join(disk, "dev")).split(":").map(Number);
  return { major, minor };
}

/**
 * Shell functions for a container: each prints one word on what the kernel let it do. `eat` cannot use zeros: when Linux 6.12
 * or later splits a huge page to swap it out, the parts that are all zeros stop costing memory or swap.
 */
export const PROBES = `
  eat() { dd if=/dev/urandom of=/dev/null bs=$1 count=1 iflag=fullblock 2>/dev/null; echo "eat=$?"; }
  forks() { sh -c 'n=0; trap "echo forks=\\$n" EXIT; while [ $n -lt 20 ]; do sleep 99 & n=$((n+1)); done' 2>/dev/null; }
  opens() { for mode in '<' '>>' '<>'; do
    case $( (eval "true $mode$1") 2>&1) in *"not permitted"*) printf -;; *) printf +;; esac
  done; echo; }
`;

/** Makes the container run `script` each time that the returned function is called, which gives what it printed. */
export function onDemand(box, script) {
  box.script(`${PROBES} while read _; do { ${script}; } >/tmp/draft 2>/dev/null; echo >/tmp/done; done <>/tmp/go`);
  shell('mkfifo -m 666 "$1/tmp/go"', box.rootfs);
  return async () => {
    fs.rmSync(join(box.rootfs, "tmp/done"), { force: true });
    // Held open both ways, a FIFO keeps the line until the container has opened it too, and never blocks the test.
    const fifo = fs.openSync(join(box.rootfs, "tmp/go"), "r+");
    using cleanUp = new DisposableStack();
    cleanUp.defer(() => fs.closeSync(fifo));
    fs.writeSync(fifo, "\n");
    await eventually(() => fs.existsSync(join(box.rootfs, "tmp/done")));
    return readOrEmpty(join(box.rootfs, "tmp/draft")).trim().replaceAll("\n", " ");
  };
}
