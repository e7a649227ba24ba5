/** Whether a container engine, rather than a person or a script, is starting the container. */
import { readTextIfPresent } from "../linux/files.ts";
import { lastNameOf } from "../linux/paths.ts";
import { processStatus } from "../linux/process.ts";
import { syscall, tolerating } from "../linux/syscall.ts";
import type { Container } from "../state/container.ts";

/** Podman and CRI-O put their names in this annotation. */
const MANAGER = "io.container.manager";

/**
 * The other engines do not mark their configs. These are the programs that call the runtime for them: the shim for
 * containerd and Docker, Buildah's child process, and BuildKit on its own and as a part of Docker.
 */
const ENGINE_PROGRAM = /^(containerd-shim.*|buildah-oci-runtime|buildkitd|dockerd)$/;

/** Wrapper scripts may stand between the engine and bunc. */
const MAX_ANCESTORS = 8;

/** A container's processes descend from an engine too, but have sessions of their own, so the search ends there. */
export function isCalledByEngine(): boolean {
  const own = processStatus(syscall("getpid"));
  let pid = own?.parent ?? 0;
  for (let count = 0; count < MAX_ANCESTORS; count++) {
    const ancestor = tolerating(["EACCES", "EPERM"], () => processStatus(pid));
    if (!ancestor || ancestor.session !== own?.session) return false;
    const [program = ""] = (readTextIfPresent(`/proc/${pid}/cmdline`) ?? "").split("\0");
    if (ENGINE_PROGRAM.test(lastNameOf(program))) return true;
    pid = ancestor.parent;
  }
  return false;
}

export function isManaged({ record }: Container): boolean {
  return record.annotations?.[MANAGER] !== undefined || isCalledByEngine();
}

export function isPodmans({ record }: Container): boolean {
  return record.annotations?.[MANAGER] === "libpod";
}
