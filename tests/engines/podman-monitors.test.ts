/** From "Operation not permitted" to a profile of a container's own, as `docs/denials.md` goes about it. */
import { beforeAll, describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { cgroupV2 } from "../support/host.ts";
import { IMAGE } from "./support/image.ts";
import { expectNothingLeft } from "./support/observe.ts";
import { Podman } from "./support/podman.ts";

const run = ["run", "--network", "none"];

/** crun does not run on hybrid cgroups. */
const PEERS = ["runc", ...(cgroupV2 ? ["crun"] : [])];

describe.each(["rootful", "rootless"])("bunc's annotations under Podman, %s", (mode) => {
  const podman = new Podman(mode === "rootless");
  beforeAll(() => podman.loadImage());

  test("a denial is in the container's log", async () => {
    const annotation = "run.oci.bunc.explain-denials=1";
    await podman.call`${run} --name denied --annotation ${annotation} ${IMAGE} sh -c ${"swapoff /a; swapoff /a"}`;
    const lines = (await podman.call`logs denied`).stderr.trimEnd().split("\n");
    expect(lines).toEqual([
      expect.stringMatching(
        /^bunc: seccomp denied swapoff to "\w+" \(operation not permitted\).*"swapoff".*needs CAP_SYS_ADMIN/,
      ),
      ...Array(2).fill("swapoff: /a: Operation not permitted"),
    ]);
    await podman.ok`rm denied`;
    await expectNothingLeft(podman.stateRoot);
  });

  test("a recorded profile is one that Podman takes, with any runtime", async () => {
    const script = "echo ran | cat";
    await podman.ok`${run} --rm --annotation run.oci.bunc.record-seccomp=1 ${IMAGE} sh -c ${script}`;
    const [name] = fs.readdirSync(`${podman.stateRoot}/@profiles`);
    const confined = [...run, "--rm", "--security-opt", `seccomp=${podman.stateRoot}/@profiles/${name}`];
    for (const runtime of ["bunc", ...PEERS]) {
      const { stdout, stderr } =
        await podman.call`--runtime ${runtime} ${confined} --user 1 ${IMAGE} sh -c ${`${script}; mkdir /tmp/a`}`;
      expect([runtime, stdout, stderr]).toEqual([
        runtime,
        "ran\n",
        expect.stringContaining("'/tmp/a': Operation not permitted"),
      ]);
    }
    await expectNothingLeft(podman.stateRoot);
  });
});
