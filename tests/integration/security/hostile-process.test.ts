/** What a container's processes can reach of bunc and of the host. `docs/security.md` has the advisories. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { shell } from "../../support/cgroups.ts";
import { stopAfter } from "../../support/crashes.ts";
import { testOnHost as test } from "../../support/host.ts";
import { BUNC, Sandbox } from "../../support/sandbox.ts";
import { withUserNamespace } from "../../support/users.ts";

/** Prints a line for each of a process's descriptors, root, directory and environment that can be reached. */
const pry = (pid) =>
  `cd /proc/${pid} || exit; for name in fd/0 root cwd exe; do readlink $name; done; head -c0 2>&- <environ && echo environ; true`;

test("the workload cannot look into a waiting init, or into a process that exec is setting up", async () => {
  using box = new Sandbox().create();
  const pried = (pid) => box.bunc("exec", box.id, "sh", "-c", pry(pid));
  expect(pried(1)).toMatchObject({ status: 0, stdout: "" });
  box.ok("start", box.id);
  expect(pried(1).stdout).toContain("/bin/busybox");

  // By this step it has the workload's user and capabilities.
  const exec = await stopAfter(box, ["exec", box.id, "true"], { call: "faccessat2", nth: 1 });
  const innerPid = /^NSpid:.*\s(\d+)$/m.exec(fs.readFileSync(`/proc/${exec.pid}/status`, "utf8"))[1];
  const seen = pried(innerPid);
  const held = fs.readdirSync(`/proc/${exec.pid}/fd`).map((fd) => fs.statSync(`/proc/${exec.pid}/fd/${fd}`));
  expect((await exec.finish()).status).toBe(0);
  expect(seen).toMatchObject({ status: 0, stdout: "" });
  expect(held.filter((file) => file.isDirectory())).toEqual([]);
});

test("root in a user namespace cannot look into the init that has just joined it", async () => {
  using box = new Sandbox();
  box.config.linux.namespaces = [{ type: "mount" }];
  box.config.mounts = [];
  const { pid } = withUserNamespace(box).detach().state();
  // The mount namespace is joined first, and then the user namespace.
  const exec = await stopAfter(box, ["exec", box.id, "true"], { call: "setns", nth: 2 });
  const hasJoined = fs.readlinkSync(`/proc/${exec.pid}/ns/user`) === fs.readlinkSync(`/proc/${pid}/ns/user`);
  const seen = shell('nsenter --user --target "$1" busybox sh -c "$2" 2>/dev/null', String(pid), pry(exec.pid));
  expect((await exec.finish()).status).toBe(0);
  expect([hasJoined, seen]).toEqual([true, ""]);
});

test("the init's executable is sealed memory, and nothing that the container does changes bunc", () => {
  using box = new Sandbox().create();
  const digest = () => Bun.hash(fs.readFileSync(BUNC));
  const before = digest();
  const exe = `/proc/${box.state().pid}/exe`;
  expect(fs.readlinkSync(exe)).toBe("/memfd:bunc-init (deleted)");
  const held = fs.openSync(exe, "r");
  box.ok("delete", "--force", box.id);
  // With nothing running it any more, an ordinary file could now be rewritten.
  expect(() => fs.writeFileSync(`/proc/self/fd/${held}`, "x", { flag: "r+" })).toThrow("EPERM");
  expect(() => fs.truncateSync(`/proc/self/fd/${held}`)).toThrow("EPERM");
  fs.closeSync(held);

  // Run as an interpreter, the init finds no front end and gives up.
  box.write(join(box.rootfs, "bin/again"), "#!/proc/self/exe\n", 0o755);
  box.config.process.args = ["again"];
  expect([box.run().status, digest()]).toEqual([2, before]);
});

test("no descriptor of the host's, even one that the caller leaked, is open or can serve as a directory", () => {
  using box = new Sandbox();
  box.write("outside/busybox", fs.readFileSync(join(box.rootfs, "bin/busybox")), 0o755);
  const numbers = [3, 4, 5, 7, 9];
  box.wrapper = ["sh", "-c", `exec "$@" ${numbers.map((number) => `${number}<outside`).join(" ")}`, "sh"];
  const list = "ls /proc/$$/fd; true";
  expect(box.sh(list)).toBe("0\n1\n2");
  box.script("exec sleep 1000").detach();
  expect(box.ok("exec", box.id, "sh", "-c", list)).toBe("0\n1\n2\n");

  const { process } = box.config;
  for (let number = 3; number <= 9; number++) {
    const path = `/proc/self/fd/${number}`;
    box.fails("exec", "--cwd", path, box.id, "true");
    box.fails("exec", box.id, `${path}/busybox`, "true");
    for (const changes of [{ cwd: path, args: ["true"] }, { args: [`${path}/busybox`, "true"] }]) {
      box.config.process = { ...process, ...changes };
      box.saveConfig();
      expect(box.fails("run", "--bundle", box.bundle, `${box.id}-2`)).toMatch(/process\.(cwd|args)/);
    }
  }
});

test("exec gives exactly the configured capabilities, and --cap never makes one inheritable", () => {
  using box = new Sandbox().detach();
  const sets = (...flags) =>
    box.ok("exec", ...flags, box.id, "awk", '/^Cap/ {sub(/^0+/, "", $2); printf "%s%s ", $1, $2}', "/proc/self/status");
  expect(sets()).toBe("CapInh: CapPrm:20000420 CapEff:20000420 CapBnd:20000420 CapAmb: ");
  expect(sets("--cap", "CAP_CHOWN")).toBe("CapInh: CapPrm:20000421 CapEff:20000421 CapBnd:20000421 CapAmb: ");
  expect(sets("--cap", "CAP_CHOWN", "--user", "1000")).toBe("CapInh: CapPrm: CapEff: CapBnd:20000421 CapAmb: ");

  const sparse = {
    ...box.config.process,
    capabilities: { bounding: ["CAP_KILL"] },
    args: ["grep", "^Cap", "/proc/self/status"],
  };
  const masks = box.ok("exec", "--process", box.write("process.json", JSON.stringify(sparse)), box.id).match(/\w{16}/g);
  expect(masks.map((mask) => parseInt(mask, 16))).toEqual([0, 0, 0, 0x20, 0]);

  fs.mkdirSync(box.path("fresh"));
  box.ok("spec", "--bundle", box.path("fresh"));
  const { capabilities } = JSON.parse(fs.readFileSync(box.path("fresh/config.json"), "utf8")).process;
  expect(capabilities.inheritable ?? []).toEqual([]);
});

test("exec --user gives that user, and a malformed one never means root", () => {
  using box = new Sandbox().detach();
  expect(box.ok("exec", "-u", "1", box.id, "grep", "^Uid", "/proc/self/status")).toBe("Uid:\t1\t1\t1\t1\n");
  for (const user of ["", ":1", "-1", "4294967295", "4294967296", "1x", "1:2x", "1:2:3", " 1", "0x1"]) {
    expect(box.fails("exec", "--user", user, box.id, "true"), user).toContain("--user");
  }
});

test("values of over 64 KiB reach the container intact, and one with a NUL is refused", () => {
  using box = new Sandbox();
  const value = Array.from({ length: 20_000 }, (_, index) => index).join("-");
  box.config.process.env.push(`BIG=${value}`, "AFTER=intact");
  expect(box.sh('echo "$BIG $AFTER"')).toBe(`${value} intact`);
  box.config.mounts.push({ destination: "/mnt", source: `${box.bundle}\0/x`, options: ["bind"] });
  expect(box.refused()).toMatch(/mounts\[4\]\.source: .*NUL/);
});

test("an ID, a page size or a cgroup name that would leave its directory is refused before anything is made", () => {
  using box = new Sandbox();
  box.saveConfig();
  for (const id of ["..", ".", "../escape", "a/b", "@seccomp"]) {
    expect(box.fails("create", "--bundle", box.bundle, id)).toContain("invalid container ID");
    expect(box.fails("delete", "--force", id)).toContain("invalid container ID");
  }
  const resources = [{ hugepageLimits: [{ pageSize: "../2MB", limit: 1 }] }, { unified: { "../cgroup.procs": "1" } }];
  for (const each of resources) {
    using other = new Sandbox();
    other.config.linux.resources = each;
    expect(other.refused()).toMatch(/pageSize|unified/);
  }
  expect(fs.readdirSync(box.directory).filter((name) => !/^(out|err)\./.test(name))).toEqual(["bundle"]);
  expect(box.detach().fails("exec", "--cgroup", "a/../..", box.id, "true")).toContain("leaves the container's cgroup");
});
