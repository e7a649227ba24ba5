/** Giving a new user namespace its id mappings. */
import type { IdMapping } from "../config/schema.ts";
import { applying, BuncError } from "../errors.ts";
import { effectiveGid, holds } from "../linux/caller.ts";
import type { Fd } from "../linux/fd.ts";
import { open, writeText } from "../linux/files.ts";
import { NAMESPACES } from "../linux/namespaces.ts";
import { findProgram, runProgram } from "../linux/spawn.ts";
import { hasErrno } from "../linux/syscall.ts";
import { bareEntry } from "../plan/entry.ts";
import { Init } from "./init.ts";

export interface IdMappings {
  uidMappings: readonly IdMapping[];
  gidMappings: readonly IdMapping[];
}

const HELPER_TIMEOUT_MS = 30_000;

/** For more than the caller's own id, an ordinary user needs the set-uid helpers that consult /etc/subuid. */
function mapByHelper(pid: number, kind: "uid" | "gid", rows: number[][], field: string): void {
  const helper = `new${kind}map`;
  const path = findProgram(helper);
  if (!path) throw new BuncError("unsupported", `${field}: mapping these ids needs ${helper} (package uidmap)`);
  const args = [helper, pid, ...rows.flat()].map(String);
  const { exit, output } = runProgram({ path, args }, { timeoutMs: HELPER_TIMEOUT_MS });
  if (exit.code === 0) return;
  throw new BuncError("setup-failed", `${field}: ${output.trim()} (the caller needs these ids in /etc/sub${kind})`);
}

/** `owner` is the config field that has the mappings. */
export function writeIdMaps(pid: number, mappings: IdMappings, owner: string): void {
  for (const kind of ["uid", "gid"] as const) {
    const field = `${owner}.${kind}Mappings`;
    const rows = mappings[`${kind}Mappings`].map(({ containerID, hostID, size }) => [containerID, hostID, size]);
    applying(field, () => {
      // The kernel lets a user map their own group only if the namespace cannot then be used to drop groups.
      const isOwnGroup = kind === "gid" && rows.length === 1 && rows[0]![1] === effectiveGid() && rows[0]![2] === 1;
      if (isOwnGroup && !holds("CAP_SETGID")) writeText(`/proc/${pid}/setgroups`, "deny");
      try {
        writeText(`/proc/${pid}/${kind}_map`, rows.map((row) => `${row.join(" ")}\n`).join(""));
      } catch (error) {
        if (hasErrno(error, "EINVAL")) {
          throw new BuncError(
            "invalid-config",
            `${field}: ranges overlap, run past 2^32, or are too many for the kernel`,
          );
        }
        if (!hasErrno(error, "EPERM")) throw error;
        mapByHelper(pid, kind, rows, field);
      }
    });
  }
}

/** A user namespace with no process in it, which is how the kernel takes the mappings of a mount. */
export function emptyUserNamespace(mappings: IdMappings, owner: string): Fd {
  using init = new Init("idmap", 0);
  init.enter(bareEntry(owner, NAMESPACES.user.flag), []);
  init.awaitIntermediate("mapIds");
  writeIdMaps(init.intermediate.pid, mappings, owner);
  return open(`/proc/${init.intermediate.pid}/ns/user`);
}
