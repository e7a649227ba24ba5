/** What Podman sends that works with runc or crun, and must work with bunc. */
import { beforeAll, describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupV2, inGuest, testIf } from "../support/host.ts";
import { IMAGE, imageArchive } from "./support/image.ts";
import { expectNothingLeft, limitsOf } from "./support/observe.ts";
import { Podman } from "./support/podman.ts";
import { Client, runsAll, scratch } from "./support/program.ts";

const slowTest = testIf(runsAll, "--all in the guest");
const run = ["run", "--rm", "--network", "none"];
const detach = ["run", "--detach", "--network", "none"];

describe("Podman's settings", () => {
  const podman = new Podman(false);
  beforeAll(() => podman.loadImage());

  async function remove(...ids) {
    for (const id of ids) await podman.ok`rm --force --time 0 ${id}`;
    await expectNothingLeft(podman.stateRoot);
  }

  test("an update of memory leaves the container the device that CDI gave it", async () => {
    const device = { name: "0", containerEdits: { deviceNodes: [{ path: "/dev/fuse" }] } };
    fs.mkdirSync("/etc/cdi", { recursive: true });
    fs.writeFileSync(
      "/etc/cdi/tests.json",
      JSON.stringify({ cdiVersion: "0.5.0", kind: "example.org/gpu", devices: [device] }),
    );
    const id = await podman.ok`${detach} --memory 64m --device example.org/gpu=0 ${IMAGE}`;
    await podman.ok`update --memory 96m --memory-swap 192m ${id}`;
    expect(limitsOf((await podman.bunc.json`state ${id}`).pid).memory).toBe(96 << 20);
    const script = "true <>/dev/fuse && echo fuse; mknod /dev/kmsg c 1 11; cat /dev/kmsg 2>&1 | head -1";
    const probe = await podman.ok`exec --privileged ${id} sh -c ${script}`;
    expect(probe).toMatch(/^fuse\n.*not permitted$/);
    await remove(id);
  });

  slowTest("/dev/net/tun can be made and opened without a rule", async () => {
    const script = "mknod /dev/tun c 10 200 && true <>/dev/tun && echo opened";
    expect(await podman.ok`${run} --cap-add MKNOD ${IMAGE} sh -c ${script}`).toBe("opened");
  });

  slowTest("hints on memory and CPU run, with or without a cgroup", async () => {
    const hints = ["--memory-reservation", "16m", "--cpu-shares", "512"];
    // On v1, Linux 7.3 discards the reservation.
    const [file, value] = cgroupV2 ? ["memory.low", 16 << 20] : ["cpu/cpu.shares", 512];
    expect(await podman.ok`${run} ${hints} ${IMAGE} cat /sys/fs/cgroup/${file}`).toBe(String(value));
    expect(await podman.ok`${run} --cgroups disabled ${hints} ${IMAGE} echo ran`).toBe("ran");
  });

  slowTest("a container joins another's user namespace, for which Podman sends placeholder mappings", async () => {
    const map = "0:4000000:65536";
    const first = await podman.ok`${detach} --uidmap ${map} --gidmap ${map} ${IMAGE}`;
    const seen = await podman.ok`${run} --userns container:${first} --user 1000 ${IMAGE} cat /proc/self/uid_map`;
    expect(seen.split(/\s+/).join(":")).toBe(map);
    await remove(first);
  });

  slowTest("the annotation of label=nested is taken without a warning, and a request for krun is refused", async () => {
    const nested = await podman.call`${run} --annotation run.oci.mount_context_type=rootcontext ${IMAGE} echo ran`;
    expect(nested).toEqual({ status: 0, stdout: "ran\n", stderr: "" });
    const { status, stderr } = await podman.call`${run} --annotation run.oci.handler=krun ${IMAGE} echo ran`;
    expect([status > 0, stderr]).toEqual([true, expect.stringContaining('no handler "krun"')]);
  });

  testIf(inGuest && runsAll, "the guest's CRIU, and --all")(
    "a container that joined the caller's pid namespace by path comes back from a checkpoint",
    async () => {
      // Not the image's command: CRIU cuts a sleep short, and that would end it.
      const id = await podman.ok`${detach} --pid ns:/proc/1/ns/pid ${IMAGE} tail -f /dev/null`;
      const { pid } = await podman.bunc.json`state ${id}`;
      await podman.ok`container checkpoint ${id}`;
      await podman.ok`container restore ${id}`;
      expect(await podman.bunc.json`state ${id}`).toMatchObject({ status: "running", pid });
      await remove(id);
    },
  );
});

slowTest("rootless Podman sets a sysctl where /proc/sys is a read-only mount, as it is inside LXC", async () => {
  const { command, options, uid } = new Podman(true);
  // Podman keeps the mounts that it first saw, in a process that it finds by its runtime directory.
  const runtimeDirectory = scratch("runtime");
  fs.chownSync(runtimeDirectory, uid, uid);
  const asInLxc = `mount -t proc proc ${scratch("proc")}; mount --bind /proc/sys /proc/sys
    mount --bind /proc/sys/net /proc/sys/net; mount -o remount,bind,ro /proc/sys; exec "$@"`;
  const podman = new Client(
    ["unshare", "--mount", "sh", "-ec", asInLxc, "sh", ...command, "--cgroup-manager", "cgroupfs"],
    {
      ...options.env,
      XDG_RUNTIME_DIR: runtimeDirectory,
    },
  );
  await podman.ok`load --quiet --input ${imageArchive()}`;
  const sysctl = ["--sysctl", "net.ipv4.ping_group_range=0 0"];
  expect(await podman.ok`${run} ${sysctl} ${IMAGE} cat /proc/sys/net/ipv4/ping_group_range`).toBe("0\t0");
});
