/** The id mappings of a mount: its own fields, or else those in its `idmap=` option. */
import { IDMAP_WITH_MAPPINGS } from "../linux/mount-options.ts";
import { hostId } from "./id-mappings.ts";
import type { Config, IdMapping, Mount } from "./schema.ts";

export type MountMappings = Pick<Mount, "uidMappings" | "gidMappings">;

/** `FILESYSTEM_ID-HOST_ID-SIZE`. With a leading `@`, the second id is one of the container's. */
function parseRange(text: string, container: readonly IdMapping[]): IdMapping | undefined {
  const [, relative, ...numbers] = /^(@?)(\d{1,10})-(\d{1,10})-(\d{1,10})$/.exec(text) ?? [];
  if (relative === undefined || (relative && container.length === 0)) return undefined;
  const [containerID, id, size] = numbers.map(Number) as [number, number, number];
  const hostID = relative ? hostId(container, id) : id;
  return hostID === undefined ? undefined : { containerID, hostID, size };
}

/** Both are empty if the mount has none. Returns `undefined` if the option is malformed. */
export function mappingsOf(mount: Mount, { linux }: Config): MountMappings | undefined {
  const text = mount.options.map((option) => IDMAP_WITH_MAPPINGS.exec(option)?.[2]).findLast(Boolean);
  if (text === undefined || mount.uidMappings.length + mount.gidMappings.length > 0) return mount;
  const mappings: MountMappings = { uidMappings: [], gidMappings: [] };
  for (const part of text.split(";").filter(Boolean)) {
    const [, kind, list] = /^(uid|gid)s=(.*)$/s.exec(part) ?? [];
    if (kind === undefined) return undefined;
    const field = `${kind as "uid" | "gid"}Mappings` as const;
    for (const range of list!.split("#").map((each) => parseRange(each, linux[field]))) {
      if (!range) return undefined;
      mappings[field].push(range);
    }
  }
  return mappings;
}
