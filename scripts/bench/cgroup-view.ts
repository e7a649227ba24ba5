import { execFileSync } from "node:child_process";

const [ROOT, UNIFIED, ASIDE] = ["/sys/fs/cgroup", "/sys/fs/cgroup/unified", "/run/unified"];

/**
 * For work that sets limits. On a hybrid host the controllers are in v1, under the view of v2 that this private mount
 * namespace has. crun refuses such a host, so until the result is disposed of every runtime sees v1 alone.
 */
export function viewWithControllers(): Disposable | undefined {
  if (!process.env.BUNC_BENCH_HYBRID) return undefined;
  const mount = (...args: string[]): void => void execFileSync("mount", ["-n", ...args]);
  execFileSync("umount", ["-n", ROOT]);
  mount("--move", "--mkdir", UNIFIED, ASIDE);
  mount("-t", "tmpfs", "tmpfs", UNIFIED);
  return {
    [Symbol.dispose]: () => {
      execFileSync("umount", ["-n", UNIFIED]);
      mount("--move", ASIDE, UNIFIED);
      mount("--bind", UNIFIED, ROOT);
    },
  };
}
