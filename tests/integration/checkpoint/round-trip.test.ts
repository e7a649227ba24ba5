import { expect } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { cgroupFile, MIB, shell } from "../../support/cgroups.ts";
import { CheckpointSandbox, criuTest } from "../../support/checkpoint.ts";
import { eventually, hasSystemd } from "../../support/host.ts";
import { makeBusyboxRoot, readOrEmpty } from "../../support/sandbox.ts";

const cgroupMounts = () => readOrEmpty("/proc/self/mountinfo").match(/ - cgroup.*/g);
function mapIds(box) {
  const mappings = [{ containerID: 0, hostID: 100_000, size: 65_536 }];
  Object.assign(box.config.linux, { uidMappings: mappings, gidMappings: mappings });
  box.config.linux.namespaces.push({ type: "user" });
  shell('chown -Rh 100000:100000 "$1"', box.rootfs);
}

const bind = (source, destination, ...options) => ({ source, destination, options: ["bind", ...options] });

criuTest("a counter goes on from its value in a fresh root, with its mounts, limits and hooks", async () => {
  using box = new CheckpointSandbox();
  const hook = (name) => [{ path: "/bin/sh", args: ["sh", "-c", `echo ${name} $(cat) >>${box.path("hooks")}`] }];
  const makeRoot = () => (makeBusyboxRoot(box.rootfs), fs.symlinkSync("/real", join(box.rootfs, "link")));
  fs.rmSync(box.rootfs, { recursive: true });
  makeRoot();
  for (const name of ["old/file", "new/file", "inner/file", "single"]) box.write(name, `${name}\n`);
  box.mountFirst(`mount --mkdir --bind ${box.path("inner")} ${box.path("tree/below")}`);
  box.config.mounts.push(
    bind(box.path("old"), "/link/volume"),
    bind(box.path("inner"), "/link/volume/nested", "ro"),
    bind(box.path("single"), "/etc/single"),
    bind("../tree/.", "/tree", "rbind"),
    { destination: "/scratch", type: "tmpfs", source: "tmpfs" },
  );
  box.mountCgroups("ro").limit({ pids: { limit: 99 } });
  Object.assign(box.config.linux, {
    maskedPaths: ["/proc/version", "/sys/firmware", "/proc/bus", "/absent"],
    readonlyPaths: ["/proc/sys"],
    sysctl: { "net.ipv4.ip_default_ttl": "77" },
    seccomp: { defaultAction: "SCMP_ACT_ALLOW", syscalls: [{ names: ["swapon"], action: "SCMP_ACT_ERRNO" }] },
  });
  box.config.mounts.push({ destination: "/dev/mqueue", type: "mqueue", source: "mqueue" });
  box.config.hostname = "counter";
  const hostCgroups = cgroupMounts();
  await box.count("echo kept >/scratch/file");
  box.checkpoint("--work-path", box.path("work"));
  expect(box.leftovers()).toEqual([]);
  expect(readOrEmpty(box.path("work/dump.log"))).toContain("Dumping finished successfully");

  fs.rmSync(box.rootfs, { recursive: true });
  makeRoot();
  box.config.mounts.find(({ source }) => source === box.path("old")).source = box.path("new");
  box.config.linux.resources.memory = { limit: 200 * MIB };
  box.config.hooks = Object.fromEntries(["prestart", "createRuntime", "poststart"].map((name) => [name, hook(name)]));
  box.id += "-new";
  await box.resumeCounting("--pid-file", box.path("pid"));

  const { status, pid } = box.state();
  expect([status, readOrEmpty(box.path("pid"))]).toEqual(["running", String(pid)]);
  expect(readOrEmpty(`/proc/${pid}/cgroup`)).toContain(box.id);
  expect(readOrEmpty(`/proc/${pid}/status`)).toContain("Seccomp:\t2");
  expect(cgroupFile(pid, "memory.limit_in_bytes", "memory.max")).toBe(String(200 * MIB));
  expect(readOrEmpty(box.path("hooks"))).toMatch(new RegExp(`^prestart .*"pid":${pid},.*\ncreateRuntime .*\n$`));
  const seen = box.inside(`
    cat /link/volume/file /link/volume/nested/file /tree/below/file /etc/single /scratch/file /proc/version; ls /sys/firmware
    hostname; cat /proc/sys/net/ipv4/ip_default_ttl /sys/class/net/lo/flags
    cat $(find /sys/fs/cgroup -name pids.max); touch /link/volume/nested/file 2>&- || echo read-only`);
  expect(seen).toBe("new/file\ninner/file\ninner/file\nsingle\nkept\ncounter\n77\n0x9\n99\nread-only");
  expect(cgroupMounts()).toEqual(hostCgroups);
  box.ok("delete", "--force", box.id);
  expect(box.leftovers()).toEqual([]);
});

criuTest(
  "a restored container can be saved again, paused, and keeps to its cgroup when CRIU ignores those",
  async () => {
    using box = new CheckpointSandbox();
    if (hasSystemd) box.flags = ["--systemd-cgroup"];
    box.mountCgroups("ro").limit({ pids: { limit: 99 } });
    await box.count();
    box.checkpoint();
    await box.resumeCounting();
    box.ok("pause", box.id);
    box.checkpoint("--manage-cgroups-mode", "ignore");
    expect(box.leftovers()).toEqual([]);

    await box.resumeCounting("--manage-cgroups-mode", "ignore");
    expect(readOrEmpty(`/proc/${box.state().pid}/cgroup`)).toContain(hasSystemd ? `${box.id}.scope` : box.id);
    expect(box.inside("cat $(find /sys/fs/cgroup -name pids.max)")).toBe("99");
  },
);

criuTest(
  "dumps that keep a container in a user namespace running add up to one that restores on new pipes",
  async () => {
    using box = new CheckpointSandbox();
    mapIds(box);
    box.script("n=0; while read word; do n=$((n+1)); echo $n $word; done; echo bye $(cat /proc/1/uid_map) >&2; exit 7");
    const throughPipes = ["bash", "-c", 'set -o pipefail; cat | "$@" 2> >(cat >&2) | cat', "bash"];
    const launch = (args) =>
      Bun.spawn([...throughPipes, ...box.commandLine(args)], { stdio: ["pipe", "pipe", "pipe"] });
    const first = launch(box.launchArgs("run"));
    const lines = first.stdout.getReader();
    const ask = async (word) => (first.stdin.write(`${word}\n`), Buffer.from((await lines.read()).value).toString());
    expect(await ask("a")).toBe("1 a\n");
    const hasPreDump = process.arch !== "arm64";
    if (hasPreDump) box.ok("checkpoint", "--pre-dump", "--image-path", box.path("early"), box.id);
    expect(await ask("b")).toBe("2 b\n");
    box.checkpoint("--leave-running", ...(hasPreDump ? ["--parent-path", "../early"] : []));
    if (hasPreDump) expect(fs.realpathSync(join(box.images, "parent"))).toBe(box.path("early"));
    expect(JSON.parse(readOrEmpty(join(box.images, "descriptors.json")))).toEqual(
      Array(3).fill(expect.stringMatching(/^pipe:\[\d+\]$/)),
    );
    expect(await ask("c")).toBe("3 c\n");
    first.stdin.end();
    expect(await first.exited).toBe(7);

    const second = launch(box.restoreArgs());
    second.stdin.write("again\n");
    second.stdin.end();
    expect([await second.stdout.text(), await second.stderr.text()]).toEqual(["3 again\n", "bye 0 100000 65536\n"]);
    expect(await second.exited).toBe(7);
    expect(box.leftovers()).toEqual([]);
  },
);

criuTest("a connection and a lock need their flags, and without them the container runs on", async () => {
  using box = new CheckpointSandbox();
  shell('mkfifo "$1/tmp/in"', box.rootfs);
  await box.borrowUsr().count(`
    exec 8>/tmp/lock; /usr/bin/flock 8
    nc -l -p 7000 -e sh -c 'cat >/tmp/received' &
    until netstat -ltn 2>&- | grep -q 7000; do sleep 0.1; done
    nc 127.0.0.1 7000 <>/tmp/in >/dev/null &
    until [ -e /tmp/received ]; do sleep 0.1; done`);
  expect(box.fails(...box.checkpointArgs("--file-locks"))).toMatch(/criu dump failed: .*--tcp-established.*dump\.log/);
  await box.advances();

  box.checkpoint("--file-locks", "--tcp-established");
  await box.resumeCounting("--file-locks", "--tcp-established");
  expect(box.inside("echo hello >/tmp/in; /usr/bin/flock -n /tmp/lock true || echo locked")).toBe("locked");
  await eventually(() => box.read("tmp/received") === "hello\n");
});

criuTest(
  "a container is restored into the namespaces of another pod, with a CRIU configuration of its own",
  async () => {
    using oldPod = new CheckpointSandbox().detach();
    using newPod = new CheckpointSandbox().detach();
    using box = new CheckpointSandbox();
    const files = { network: "net", pid: "pid", ipc: "ipc", uts: "uts" };
    const enter = ({ pid }) => {
      const joined = Object.entries(files).map(([type, file]) => ({ type, path: `/proc/${pid}/ns/${file}` }));
      box.config.linux.namespaces = [{ type: "mount" }, ...joined];
    };
    const namespacesOf = ({ pid }) => Object.values(files).map((file) => fs.readlinkSync(`/proc/${pid}/ns/${file}`));
    box.config.annotations = { "org.criu.config": box.write("criu.conf", "log-file=chosen.log\n") };
    enter(oldPod.state());
    await box.count();
    box.checkpoint();
    expect(readOrEmpty(join(box.images, "chosen.log"))).toContain("Dumping finished successfully");

    enter(newPod.state());
    await box.resumeCounting();
    expect(namespacesOf(box.state())).toEqual(namespacesOf(newPod.state()));
  },
);

criuTest("a container is restored lazily while its checkpoint serves the pages", async () => {
  using box = new CheckpointSandbox();
  await box.count();

  const probe = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  const port = String(probe.port);
  probe.stop(true);
  const status = fs.openSync(box.path("status"), "w");
  const source = box.spawn(box.checkpointArgs("--lazy-pages", "--page-server", `127.0.0.1:${port}`, "--status-fd=3"), {
    stdio: ["ignore", "ignore", "inherit", status],
  });
  fs.closeSync(status);
  await eventually(() => readOrEmpty(box.path("status")) === "\0");
  const daemon = ["criu", "lazy-pages", "--page-server", "--address", "127.0.0.1", "--port", port, "-D", box.images];
  await using pages = Bun.spawn(daemon, { stderr: "inherit" });
  await eventually(() => fs.existsSync(join(box.images, "lazy-pages.socket")));

  box.id += "-new";
  await box.resumeCounting("--lazy-pages");
  expect([await source.exited, await pages.exited]).toEqual([0, 0]);
  expect(box.ok("list", "--quiet")).toBe(`${box.id}\n`);
});
