/** Gathers what planning a process needs to know of the host, for `create` and `exec` alike. */
import { refusesUnknownCalls } from "../config/annotations.ts";
import { parseIdMap } from "../config/id-mappings.ts";
import { namespaceMode } from "../config/namespaces.ts";
import type { Config, IdMapping } from "../config/schema.ts";
import type { Log } from "../errors.ts";
import { allCapabilities, heldCapabilities, holds, inUserNamespace } from "../linux/caller.ts";
import { readText } from "../linux/files.ts";
import { groupsAreFixed } from "../linux/process.ts";
import type { ProcessHost } from "../plan/process.ts";
import type { Filter } from "../plan/types.ts";
import defer * as seccomp from "../seccomp/filter.ts";
import type { Container } from "../state/container.ts";
import type { Runtime } from "../state/runtime.ts";

/** An ordinary user cannot look into a process that is not dumpable, not even their own container's. */
export function canInspectNonDumpable(): boolean {
  return holds("CAP_SYS_PTRACE");
}

export function planFilter({ store, log }: Runtime, config: Config): Filter | undefined {
  if (!config.linux.seccomp) return undefined;
  return seccomp.compileFilter(config.linux.seccomp, `${store.path}/@seccomp`, log, refusesUnknownCalls(config));
}

/** The mappings of the user namespace that `pid` is in, which the config does not have for one that it joins. */
export function uidMappingsOf(pid: number, config: Config): readonly IdMapping[] {
  return namespaceMode(config, "user") === "joined"
    ? parseIdMap(readText(`/proc/${pid}/uid_map`))
    : config.linux.uidMappings;
}

/** A user namespace that is joined keeps the mappings that it has. */
export function warnOfUnusedMappings(pid: number, config: Config, log: Log): void {
  if (namespaceMode(config, "user") !== "joined") return;
  const spell = (ranges: readonly IdMapping[]): string =>
    ranges
      .map(({ containerID, hostID, size }) => `${containerID} ${hostID} ${size}`)
      .sort()
      .join();
  for (const kind of ["uid", "gid"] as const) {
    const given = config.linux[`${kind}Mappings`];
    if (given.length === 0 || spell(given) === spell(parseIdMap(readText(`/proc/${pid}/${kind}_map`)))) continue;
    log.warn(`linux.${kind}Mappings: ignored; the user namespace that is joined has other mappings`);
  }
}

/** `pid` is the forked process. `entersUserNamespace`: it is in another than the caller's. */
export function processHost(
  runtime: Runtime,
  container: Container,
  pid: number,
  entersUserNamespace: boolean,
): Omit<ProcessHost, "inspectable"> & { inUserNamespace: boolean } {
  const isNested = inUserNamespace();
  return {
    grantableCapabilities: entersUserNamespace ? allCapabilities() : heldCapabilities(),
    groupsAreFixed: (entersUserNamespace || isNested) && groupsAreFixed(pid),
    inUserNamespace: isNested,
    keyringFor: container.record.newKeyring ? container.id : undefined,
    log: runtime.log,
  };
}
