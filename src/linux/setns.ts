/** Taking this thread into another namespace for a moment. A program that it starts meanwhile stays there. */
import type { Fd } from "./fd.ts";
import { AT_FDCWD, AT_RECURSIVE, O, open } from "./files.ts";
import { Propagation } from "./mount-options.ts";
import { NAMESPACES } from "./namespaces.ts";
import { check, syscall } from "./syscall.ts";
import { cString } from "./text.ts";

function join(namespace: Fd): void {
  check(syscall("setns", namespace.number, 0), "join", namespace.name);
}

/** Enters `namespace` until the result is disposed of. */
export function enterNamespace(type: "network" | "cgroup" | "ipc", namespace: Fd): Disposable {
  using back = new DisposableStack();
  const home = back.use(open(`/proc/thread-self/ns/${NAMESPACES[type].file}`));
  // This shows that the thread will be let back in, before it leaves.
  join(home);
  join(namespace);
  back.defer(() => join(home));
  return back.move();
}

function makeMountsSlaves(): void {
  const request = new BigUint64Array([0n, 0n, BigInt(Propagation.slave), 0n]);
  const result = syscall("mount_setattr", AT_FDCWD, cString("/"), AT_RECURSIVE, request, request.byteLength);
  check(result, "stop sharing the mounts under", "/");
}

/** Enters a copy of the mount namespace until the result is disposed of. No mount made in it reaches the host. */
export function enterScratchMountNamespace(): Disposable {
  const CLONE_FS = 0x200;
  using back = new DisposableStack();
  const home = back.use(open("/proc/thread-self/ns/mnt"));
  const root = back.use(open("/", O.PATH));
  const cwd = back.use(open(".", O.PATH));
  check(syscall("unshare", NAMESPACES.mount.flag), "create", "a mount namespace");
  back.defer(() => {
    // The kernel refuses while another thread shares our root and working directory, and then it resets both.
    check(syscall("unshare", CLONE_FS), "unshare");
    join(home);
    check(syscall("fchdir", root.number), "chdir", root.name);
    check(syscall("chroot", cString(".")), "chroot");
    check(syscall("fchdir", cwd.number), "chdir", cwd.name);
  });
  makeMountsSlaves();
  return back.move();
}
