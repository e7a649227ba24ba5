/**
 * The container can reach its first process's executable through /proc. So the init runs from a copy that is made for
 * this one process, is nothing of the host's, and cannot be changed.
 */
import { applying, BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { memoryFile, readBytes } from "../linux/files.ts";
import { embeddedInit, HAS_PRELUDE } from "../linux/prelude.ts";
import { hardLimit, underLimit } from "../linux/rlimit.ts";
import { check, hasErrno, syscall, tolerating } from "../linux/syscall.ts";
import defer * as withoutMemfd from "./read-only-copy.ts";

const [MFD_ALLOW_SEALING, MFD_EXEC] = [0x2, 0x10];
const F_ADD_SEALS = 1033;
const SEAL_SHRINK_GROW_AND_WRITE = 0xf;

function executableMemoryFile(): Fd {
  // Linux 6.3 added MFD_EXEC. Before that every memfd was executable.
  return (
    tolerating(["EINVAL"], () => memoryFile("bunc-init", MFD_ALLOW_SEALING | MFD_EXEC)) ??
    memoryFile("bunc-init", MFD_ALLOW_SEALING)
  );
}

function copy(program: Uint8Array, lowest: number): Fd {
  // `vm.memfd_noexec=2` refuses it, and so may a seccomp filter.
  using file = tolerating(["EACCES", "EPERM", "ENOSYS"], executableMemoryFile);
  if (!file) {
    using other = withoutMemfd.readOnlyCopy(program);
    return other.duplicate(lowest);
  }
  file.write(program);
  check(syscall("fcntl", file.number, F_ADD_SEALS, SEAL_SHRINK_GROW_AND_WRITE), "seal", file.name);
  return file.duplicate(lowest);
}

/** The limit on the size of files holds for those in memory too. Root may raise even a hard one for a moment. */
function copyAboveLimit(program: Uint8Array, lowest: number): Fd {
  const [size, hard] = [BigInt(program.length), hardLimit("RLIMIT_FSIZE")];
  const raised = BigUint64Array.of(size, hard > size ? hard : size);
  const file = underLimit("RLIMIT_FSIZE", raised, () => tolerating(["EFBIG"], () => copy(program, lowest)));
  if (file) return file;
  const need = `bunc needs ${Math.ceil(program.length / 1024)} KiB for a copy of its init`;
  throw new BuncError("unsupported", `RLIMIT_FSIZE (ulimit -f) is too low: ${need}`);
}

/** The descriptor is numbered `lowest` or above. */
export function initExecutable(lowest: number): Fd {
  return applying("the init", () => {
    const program = HAS_PRELUDE ? embeddedInit() : readBytes(`${import.meta.dir}/../../zig-out/bin/bunc-init`);
    try {
      return copy(program, lowest);
    } catch (error) {
      if (!hasErrno(error, "EFBIG")) throw error;
      return copyAboveLimit(program, lowest);
    }
  });
}
