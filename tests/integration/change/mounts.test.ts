/** `mounts add` and `mounts remove`. */
import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { CgroupSandbox, shell } from "../../support/cgroups.ts";
import { CheckpointSandbox, criuTest } from "../../support/checkpoint.ts";
import { eventually, inGuest } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";
import { MAPPED_ROOT, UserSandbox, withUserNamespace } from "../../support/users.ts";

const bind = (source, destination, ...options) => ({ source, destination, options: ["rbind", ...options] });
const tmpfs = (destination, ...options) => ({ destination, type: "tmpfs", source: "tmpfs", options });

const args = (box, change, mounts) => ["mounts", change, box.id, box.write("mounts.json", JSON.stringify(mounts))];
const inside = (box, script) => box.ok("exec", box.id, "sh", "-c", script).trimEnd();
const mountPoints = (box) => readOrEmpty(`/proc/${box.state().pid}/mountinfo`).match(/(?<=^(\S+ ){4})\S+/gm);

function volumeOf(box) {
  box.write("volume/file", "from the host");
  fs.chmodSync(box.path("volume"), 0o777);
  return box.path("volume");
}

const KINDS = {
  root: () => new Sandbox(),
  "a user namespace": () => withUserNamespace(new Sandbox()),
  "an ordinary user": () => {
    const box = new UserSandbox();
    box.config.root.readonly = false;
    return box;
  },
};

describe.each(Object.keys(KINDS))("with %s", (kind) => {
  test("directories, files and filesystems are added with their options, and removed by the same file", () => {
    using box = KINDS[kind]().detach();
    const [volume, before] = [volumeOf(box), mountPoints(box)];
    const mounts = [
      tmpfs("/a", "size=1m"),
      bind(volume, "/a/ro", "ro"),
      bind(volume, "/rw"),
      bind(`${volume}/file`, "/etc/file"),
    ];
    box.ok(...args(box, "add", mounts));
    expect(
      inside(box, "cat /a/ro/file /etc/file; touch /rw/new /a/ro/other 2>&1; df -k /a | grep -o ' 1024 ' | head -1"),
    ).toBe("from the hostfrom the hosttouch: /a/ro/other: Read-only file system\n 1024");
    expect(fs.readdirSync(volume).sort()).toEqual(["file", "new"]);
    expect(box.mounts()).toEqual([]);
    box.ok(...args(box, "remove", mounts));
    expect(mountPoints(box)).toEqual(before);
  });

  test("if one of them fails, no mount and no mount point is left, and none is taken away", () => {
    using box = KINDS[kind]().detach();
    const [volume, before] = [volumeOf(box), mountPoints(box)];
    const good = [bind(volume, "/new/deep/one"), tmpfs("/new/two"), bind(`${volume}/file`, "/new/two/three")];
    for (const bad of [bind(box.path("absent"), "/b"), bind(volume, "/etc/passwd"), tmpfs("/c", "size=wrong")]) {
      expect(box.fails(...args(box, "add", [...good, bad]))).toContain("mounts[3]");
      expect([mountPoints(box), fs.existsSync(`${box.rootfs}/new`)]).toEqual([before, false]);
    }
    box.ok(...args(box, "add", good));
    expect(box.fails(...args(box, "remove", [...good, { destination: "/etc" }]))).toContain("nothing is mounted there");
    expect(inside(box, "cat /new/deep/one/file /new/two/three")).toBe("from the hostfrom the host");
    box.ok(...args(box, "remove", good));
    expect(mountPoints(box)).toEqual(before);
  });
});

test("a created or paused container can be changed, a config's mount removed, and an update leaves it so", () => {
  using box = new CgroupSandbox();
  box.config.mounts.push(bind(volumeOf(box), "/old"));
  box.create().ok(...args(box, "add", [bind("../volume", "/first")]));
  box.ok("start", box.id);
  box.ok("pause", box.id);
  expect(box.call(["mounts", "remove", box.id, "-"], { input: '[{"destination":"/old"}]' }).stderr).toBe("");
  box.ok("resume", box.id);
  box.ok("update", "--pids-limit", "50", box.id);
  expect(inside(box, "ls /first /old")).toBe("/first:\nfile\n\n/old:");
  expect(box.fails("checkpoint", box.id)).toContain("/first was added while it ran");
});

test("in a user namespace a source may be idmapped or out of the container's reach, and keeps its locked flags", () => {
  using box = withUserNamespace(new Sandbox()).grant("CAP_SYS_ADMIN").detach();
  const closed = join(box.write("closed/volume/file", "reached"), "..");
  fs.chmodSync(box.path("closed"), 0o700);
  const readOnly = volumeOf(box);
  shell('mount --bind -o ro "$1" "$1"', readOnly);
  using undo = new DisposableStack();
  undo.defer(() => shell('umount "$1"', readOnly));
  box.ok(...args(box, "add", [bind(closed, "/mapped", "idmap"), bind(readOnly, "/locked")]));
  expect(
    inside(box, "cat /mapped/file; stat -c ' %u' /mapped/file; mount -o remount,bind,rw /locked 2>/dev/null; echo $?"),
  ).toBe("reached 0\n1");
  expect(fs.statSync(`${box.rootfs}/mapped`).uid).toBe(MAPPED_ROOT);
});

test("src-nofollow and dest-nofollow take a link as it is", () => {
  using box = new Sandbox().detach();
  fs.symlinkSync("elsewhere", box.path("link"));
  fs.symlinkSync("/etc/passwd", `${box.rootfs}/place`);
  box.ok(
    ...args(box, "add", [
      bind(box.path("link"), "/link", "src-nofollow"),
      bind(`${volumeOf(box)}/file`, "/place", "dest-nofollow"),
    ]),
  );
  expect(inside(box, "readlink /link; cat /place; head -c 4 /etc/passwd")).toBe("elsewhere\nfrom the hostroot");
});

test("a container that keeps swapping the path for a link gets nothing made or mounted outside its root", async () => {
  using box = new Sandbox();
  const outside = join(box.write("outside/sentinel", ""), "..");
  box
    .script(
      `mkdir -p /tmp/real ${outside}; cd /tmp; while :; do ln -sfn ${outside} path; ln -sfn ../../../outside path; ln -sfn real path; done`,
    )
    .detach();
  await eventually(() => fs.existsSync(`${box.rootfs}/tmp/real`));
  const volume = volumeOf(box);
  let added = 0;
  for (let round = 0; round < (inGuest ? 5 : 60); round++) {
    added += box.call(args(box, "add", [bind(volume, `/tmp/path/m${round}`)])).status === 0;
  }
  expect(added).toBeGreaterThan(0);
  expect(mountPoints(box).filter((point) => /\/m\d+$/.test(point))).toHaveLength(added);
  expect([fs.readdirSync(outside), box.mounts()]).toEqual([["sentinel"], []]);
});

test("if a later removal fails, the earlier ones are put back", () => {
  using box = withUserNamespace(new Sandbox());
  // In a user namespace, a mount that came with its parent is locked to it.
  box.config.mounts.push(bind("/dev", "/d"));
  const good = [tmpfs("/outer-one"), bind(volumeOf(box), "/outer-one/inner")];
  box.detach().ok(...args(box, "add", good));
  expect(box.fails(...args(box, "remove", [...good, { destination: "/d/pts" }]))).toContain(
    "mounts[2] (/d/pts): unmount",
  );
  expect(inside(box, "cat /outer-one/inner/file")).toBe("from the host");
  box.ok(...args(box, "remove", good));
});

test("a link cannot get a mask removed, the root covered or /proc mounted on", () => {
  using box = new Sandbox();
  box.config.linux.maskedPaths = ["/sys/firmware"];
  box.detach().ok(...args(box, "add", [tmpfs("/a/firmware")]));
  inside(box, "mv /a /moved; ln -s /sys /a; ln -s /sys /b; ln -s / /top; ln -s /proc/sys /kernel");
  const before = mountPoints(box);
  expect(box.fails(...args(box, "remove", [{ destination: "/a/firmware" }]))).toContain(
    "another mount than the one that was added",
  );
  expect(box.fails(...args(box, "remove", [{ destination: "/b/firmware" }]))).toContain("symbolic link");
  expect(box.fails(...args(box, "add", [tmpfs("/top")]))).toContain("it is the root of a running container");
  expect(box.fails(...args(box, "add", [tmpfs("/kernel")]))).toContain("inside /proc");
  expect(mountPoints(box)).toEqual(before);
  box.ok(...args(box, "remove", [{ destination: "/moved/firmware" }]));
  expect(box.bunc("checkpoint", "--image-path", "/dev/null", box.id).stderr).not.toContain("while it ran");
});

test("a container that has made itself the owner of its mounts gets none, since it could make it writable", async () => {
  using box = new Sandbox().grant("CAP_SETFCAP");
  box.script("exec unshare --map-root-user --mount sh -c 'echo moved; exec sleep 1000'").detach();
  await eventually(() => box.output);
  expect(box.fails(...args(box, "add", [bind(volumeOf(box), "/volume", "ro")]))).toContain(
    "a user namespace of its own making",
  );
});

test("bad input gets one line with a code", async () => {
  using box = new Sandbox().detach();
  const codeOf = (...words) => JSON.parse(box.bunc("--log-format", "json", ...words).stderr).code;
  expect(codeOf("mounts", "add", box.id, "absent.json")).toBe("usage");
  expect(codeOf("mounts", "change", box.id, "absent.json")).toBe("usage");
  for (const mounts of [{}, [{}], [{ destination: "/a" }], [tmpfs("/proc/sys")]])
    expect(codeOf(...args(box, "add", mounts))).toBe("invalid-config");
  for (const mount of [{ destination: "/a", type: "proc" }, tmpfs("/dev", "remount")])
    expect(codeOf(...args(box, "add", [mount]))).toBe("unsupported");
  expect(codeOf(...args(box, "remove", [{ destination: "/" }]))).toBe("invalid-config");
  expect(codeOf(...args(box, "add", []).with(2, "other"))).toBe("not-found");
  box.ok("kill", box.id, "KILL");
  await box.reaches("stopped");
  expect(codeOf(...args(box, "add", []))).toBe("wrong-state");
});

criuTest("a container can be checkpointed again once what was added is removed", async () => {
  using box = await new CheckpointSandbox().count();
  for (const change of ["add", "remove"]) {
    box.ok(...args(box, change, [bind(volumeOf(box), "/volume")]));
    box.ok("devices", change, box.id, change === "add" ? "/dev/zero:/dev/added" : "/dev/added");
  }
  box.checkpoint();
  await box.resumeCounting();
});
