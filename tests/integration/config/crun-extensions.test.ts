/** The annotations and mount options of crun's manual. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { CgroupSandbox } from "../../support/cgroups.ts";
import { Sandbox } from "../../support/sandbox.ts";

const annotated = (box, name, value) =>
  Object.assign(box, { config: { ...box.config, annotations: { [`run.oci.${name}`]: value } } });

test("an annotation that asks for confinement which bunc lacks is refused", () => {
  using box = new Sandbox();
  for (const [name, value] of [
    ["handler", "krun"],
    ["handler", "wasm"],
    ["seccomp_bpf_data", "BgAAAAAA/38="],
    ["mount_context_type", "x"],
  ]) {
    expect(annotated(box, name, value).refused()).toContain(`annotations["run.oci.${name}"]: `);
  }
});

test("any other that is not applied is a warning, and the path that it names is left alone", () => {
  using box = new Sandbox();
  const names = [
    "seccomp.receiver",
    "seccomp.plugins",
    "pidfd_receiver",
    "hooks.stdout",
    "hooks.stderr",
    "systemd.force_cgroup_v1",
    "systemd.subgroup",
    "delegate-cgroup",
    "no_such",
  ];
  box.config.annotations = Object.fromEntries(names.map((name) => [`run.oci.${name}`, box.path("named")]));
  box.config.hooks = { prestart: [{ path: "/bin/echo" }] };
  const { status, stderr } = box.script("true").run();
  expect([status, stderr.match(/(?<=^bunc: warning: annotations\["run\.oci\.)[^"]+(?="\]: ignored)/gm)]).toEqual([
    0,
    names,
  ]);
  expect(fs.existsSync(box.path("named"))).toBe(false);
  expect(annotated(box, "systemd.subgroup", "").sh("echo ran")).toBe("ran");
});

test("seccomp_fail_unknown_syscall refuses a profile that runs without it, even from the cache", () => {
  using box = new Sandbox();
  box.config.linux.seccomp = {
    defaultAction: "SCMP_ACT_ALLOW",
    syscalls: [{ names: ["frob"], action: "SCMP_ACT_ERRNO" }],
  };
  expect(annotated(box, "seccomp_fail_unknown_syscall", "0").sh("echo ran")).toBe("ran");
  expect(annotated(box, "seccomp_fail_unknown_syscall", "1").refused()).toContain('libseccomp does not know "frob"');
});

test("src-nofollow binds a link itself, and dest-nofollow covers one", () => {
  using box = new Sandbox();
  fs.symlinkSync(box.write("secret", "the host's"), box.path("link"));
  fs.symlinkSync("passwd", `${box.rootfs}/etc/link`);
  box.config.mounts.push(
    { destination: "/source", source: box.path("link"), options: ["bind", "src-nofollow"] },
    { destination: "/etc/link", source: box.write("file", "bound\n"), options: ["bind", "dest-nofollow"] },
    { destination: "/new/file", source: box.path("file"), options: ["bind", "dest-nofollow"] },
  );
  expect(box.sh("readlink /source; cat /source 2>/dev/null; cat /etc/link /new/file; head -c 4 /etc/passwd")).toBe(
    `${box.path("secret")}\nbound\nbound\nroot`,
  );
  expect(fs.readlinkSync(`${box.rootfs}/etc/link`)).toBe("passwd");
});

test("idmap takes mappings in the option, and rsync is a flag of a new filesystem", () => {
  using box = new CgroupSandbox();
  fs.chownSync(box.write("volume/file", ""), 1, 2);
  box.config.mounts.push(
    { destination: "/mapped", source: box.path("volume"), options: ["bind", "idmap=uids=0-0-1#1-500-1;gids=0-600-3"] },
    { destination: "/synced", type: "tmpfs", options: ["rsync"] },
  );
  expect(box.sh("stat -c %u:%g /mapped/file; grep -c '/synced tmpfs rw,sync' /proc/mounts")).toBe("500:602\n1");
  box.config.mounts[4].options[1] = "idmap=uids=1";
  expect(box.refused()).toContain('mounts[4].options: expected "idmap=uids=');
});
