import { expect } from "bun:test";
import * as fs from "node:fs";
import { inGuest, testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { linesOf, withUserNamespace } from "../../support/users.ts";

const PROCESS = "system_u:system_r:container_t:s0:c1,c2";
const FILE = "system_u:object_r:container_file_t:s0:c1,c2";

const hasPolicy = () =>
  fs.existsSync("/sys/fs/selinux/load") && /:/.test(fs.readFileSync("/proc/self/attr/current", "utf8"));
const testInSelinuxGuest = testIf(inGuest && fs.existsSync("/sys/fs/selinux/load"), "scripts/run test:selinux");

function enforcePolicy() {
  if (hasPolicy()) return;
  fs.writeFileSync("/sys/fs/selinux/load", fs.readFileSync(`${import.meta.dir}/../../../zig-out/selinux-policy`));
  fs.writeFileSync("/sys/fs/selinux/enforce", "1");
}

function labelled(box) {
  // The policy allows no change of label under no_new_privs.
  Object.assign(box.config.process, { selinuxLabel: PROCESS, noNewPrivileges: false });
  box.config.linux.mountLabel = FILE;
  box.config.linux.maskedPaths = ["/etc"];
  box.config.mounts.push({ destination: "/dev/mqueue", type: "mqueue", options: ["ro"] });
  return box;
}

testIf(!hasPolicy(), "a host with no SELinux policy")("a label is refused where no policy would apply it", () => {
  using box = new Sandbox();
  box.config.linux.mountLabel = FILE;
  expect(box.refused()).toContain("linux.mountLabel: SELinux is not enabled on this host");
  box.config.linux.mountLabel = "";
  box.config.process.selinuxLabel = PROCESS;
  expect(box.refused()).toContain("process.selinuxLabel: SELinux is not enabled on this host");
});

testInSelinuxGuest("processes and mounts have their labels, and the policy blocks a write", () => {
  enforcePolicy();
  for (const prepare of [(box) => box, withUserNamespace]) {
    using box = labelled(prepare(new Sandbox())).detach();
    const { pid } = box.state();
    const paths = ["dev", "dev/pts", "dev/mqueue", "etc"].map((path) => `/proc/${pid}/root/${path}`);
    expect(linesOf(Bun.spawnSync(["stat", "-c", "%C", ...paths]).stdout.toString())).toEqual(Array(4).fill(FILE));
    expect(fs.readFileSync(`/proc/${pid}/attr/current`, "utf8")).toBe(`${PROCESS}\0`);

    // The policy would not let the container write to the test's own output file.
    const script = "cat /proc/self/attr/current; echo; echo >/dev/own && echo written; echo >/tmp/hosts; true";
    expect(linesOf(box.ok("exec", "-t", box.id, "sh", "-c", script))).toEqual([
      `${PROCESS}\0`,
      "written",
      "sh: can't create /tmp/hosts: Permission denied",
    ]);
  }
});

testInSelinuxGuest("run.oci.mount_context_type chooses the option that labels a mount", () => {
  enforcePolicy();
  using box = labelled(new Sandbox());
  const optionOfDev = () => {
    const mounts = fs.readFileSync(`/proc/${box.create().state().pid}/mounts`, "utf8");
    box.ok("delete", "--force", box.id);
    return /^tmpfs \/dev .*,(\w*context)="([^"]*)"/m.exec(mounts).slice(1);
  };
  expect(optionOfDev()).toEqual(["context", FILE]);
  box.config.annotations = { "run.oci.mount_context_type": "rootcontext" };
  expect(optionOfDev()).toEqual(["rootcontext", FILE]);
});

testInSelinuxGuest("a label that the policy does not have is refused", () => {
  enforcePolicy();
  using box = labelled(new Sandbox());
  box.config.process.selinuxLabel = "system_u:system_r:absent_t:s0";
  expect(box.refused()).toMatch(/process\.selinuxLabel \(.*absent_t:s0\): the label is not valid in the loaded policy/);
});
