import * as fs from "node:fs";
import { $ } from "bun";
import { viewWithControllers } from "./cgroup-view.ts";
import { median, printTimes, printTimesHeading } from "./measure.ts";
import type { Rig, Runtime } from "./rig.ts";

const [BATCHES, BATCH_SIZE, AT_ONCE] = [5, 40, 8];

export interface Podman extends AsyncDisposable {
  /** `podman run --rm` of /bin/true. */
  commandLine(runtime: Runtime): string[];
}

/** Podman with an image, in a view that has cgroup controllers. */
export async function openPodman(rig: Rig): Promise<Podman> {
  await $`scripts/require-packages podman`;
  const view = viewWithControllers();
  // Podman keeps locks and caches at fixed paths. This is a private mount namespace.
  for (const path of ["/dev/shm", "/var/lib"]) await $`mount -t tmpfs tmpfs ${path}`;
  const parent = `bunc-bench-${process.pid}`;
  const directory = fs.mkdtempSync(`${rig.scratch}/podman-`);
  const store = ["--root", directory, "--runroot", `${directory}.run`, "--storage-driver", "overlay"];
  const command = ["podman", ...store, "--cgroup-manager", "cgroupfs", "--events-backend", "none"];
  await $`tar -C ${rig.rootfs} -cf ${rig.scratch}/image.tar bin`;
  await $`${command} import ${rig.scratch}/image.tar localhost/bench`.quiet();

  const limits = ["--ulimit", "nofile=1024:1024", "--ulimit", "nproc=1024:1024"];
  const run = ["run", "--rm", "--pull", "never", "--network", "none", "--cgroup-parent", `/${parent}`, ...limits];
  return {
    commandLine: (runtime) => [...command, "--runtime", runtime.path, ...run, "localhost/bench", "/bin/true"],
    async [Symbol.asyncDispose]() {
      using _view = view;
      // conmon runs a last clean-up after `podman run` has returned.
      await Bun.sleep(2000);
      // `unified` is this namespace's tmpfs, into which crun writes ordinary files.
      for (const name of ["", ...fs.readdirSync("/sys/fs/cgroup")].filter((name) => name !== "unified")) {
        const root = `/sys/fs/cgroup/${name}/${parent}`;
        if (fs.existsSync(root)) await $`find ${root} -depth -type d -delete`;
      }
      await $`umount /dev/shm /var/lib`;
    },
  };
}

/** 200 containers for each runtime, in batches that take turns. A time is that of a batch, per container. */
export async function podman(rig: Rig): Promise<void> {
  await using engine = await openPodman(rig);
  const timeBatch = async (runtime: Runtime, size: number): Promise<number> => {
    let remaining = size;
    const worker = async (): Promise<void> => {
      while (remaining-- > 0) await $`${engine.commandLine(runtime)}`.quiet();
    };
    const start = performance.now();
    await Promise.all(Array.from({ length: AT_ONCE }, worker));
    return (performance.now() - start) / size;
  };

  const times = rig.runtimes.map((): number[] => []);
  for (const runtime of rig.runtimes) await timeBatch(runtime, 1);
  for (let turn = 0; turn < BATCHES * times.length; turn++) {
    const index = (turn + Math.floor(turn / times.length)) % times.length;
    times[index]!.push(await timeBatch(rig.runtimes[index]!, BATCH_SIZE));
  }
  printTimesHeading();
  printTimes("`podman run --rm`, 8 at a time, per container", times.map(median));
}
