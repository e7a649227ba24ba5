/** What CRIU's images say of a container's namespaces. The field numbers are those of its `images/*.proto`. */
import { listDirectory, O, open, openDirectory } from "../linux/files.ts";
import { NAMESPACE_TYPES, NAMESPACES, type NamespaceType } from "../linux/namespaces.ts";
import { tolerating } from "../linux/syscall.ts";
import { viewOf } from "../linux/text.ts";
import { decode, type Message, type Schema } from "./protobuf.ts";

/**
 * - `held`: the checkpoint has its contents, and CRIU makes a new one for them.
 * - `external`: it has a key, for which CRIU must be given a namespace.
 * - `inherited`: the container shared it with CRIU, and will again.
 */
export type SavedNamespace = "held" | "external" | "inherited";

const NAMESPACE_IDS = {
  pid: [5, "int"],
  network: [6, "int"],
  ipc: [7, "int"],
  uts: [8, "int"],
  mount: [9, "int"],
  user: [10, "int"],
  cgroup: [11, "int"],
  time: [12, "int"],
} as const;

const KEY_FIELDS: Partial<Record<NamespaceType, number>> = { pid: 1, network: 8 };

/** Far more than any entry that is read here. */
const MAX_ENTRY_BYTES = 1 << 16;

/** An image has two magic numbers, or the inventory one, and then each entry after its length. */
function readImage(imagePath: string, name: string): { header: Uint8Array; firstEntry: Uint8Array } | undefined {
  using file = tolerating(["ENOENT"], () => open(`${imagePath}/${name}`, O.NONBLOCK));
  const bytes = file?.readAll(MAX_ENTRY_BYTES);
  const headerBytes = name === "inventory.img" ? 4 : 8;
  const start = headerBytes + 4;
  if (!bytes || bytes.length < start) return undefined;
  const length = viewOf(bytes).getUint32(headerBytes, true);
  return { header: bytes.subarray(0, headerBytes), firstEntry: bytes.subarray(start, start + length) };
}

/** `undefined` if images are missing. CRIU may have been set up to get them elsewhere, and otherwise reports that itself. */
export function readSavedNamespaces(imagePath: string): Record<NamespaceType, SavedNamespace> | undefined {
  const read = <S extends Schema>(name: string, schema: S): Message<S> | undefined => {
    const entry = readImage(imagePath, `${name}.img`)?.firstEntry;
    return entry && decode(schema, entry);
  };
  const ofCriu = read("inventory", { ids: [3, NAMESPACE_IDS] } as const)?.ids;
  const first = read("pstree", { pid: [1, "int"] } as const);
  const ofContainer = first && read(`ids-${first.pid}`, NAMESPACE_IDS);
  if (!ofCriu || !ofContainer) return undefined;

  const savedAs = (type: NamespaceType): SavedNamespace => {
    const [id, keyField] = [ofContainer[type], KEY_FIELDS[type]];
    if (keyField && read(`${NAMESPACES[type].file}ns-${id}`, { key: [keyField, "string"] } as const)?.key)
      return "external";
    return id === ofCriu[type] ? "inherited" : "held";
  };
  return Object.fromEntries(NAMESPACE_TYPES.map((type) => [type, savedAs(type)])) as Record<
    NamespaceType,
    SavedNamespace
  >;
}

/** The image of one kind of System V object. `key` and `id` are those of the first object in it. */
export interface IpcImage {
  path: string;
  kind: "msg" | "sem" | "shm";
  /** By itself, this is an image with no objects. */
  header: Uint8Array;
  key: number;
  id: number;
}

/** Those that have any object. */
export function readIpcImages(imagePath: string): IpcImage[] {
  using directory = openDirectory(imagePath);
  return listDirectory(directory).flatMap(({ name }) => {
    const kind = /^ipcns-(msg|sem|shm)-\d+\.img$/.exec(name)?.[1] as IpcImage["kind"] | undefined;
    const image = kind && readImage(imagePath, name);
    if (!image) return [];
    const { object } = decode({ object: [1, { key: [1, "int"], id: [7, "int"] }] } as const, image.firstEntry);
    return [{ path: `${imagePath}/${name}`, kind, header: image.header, key: object?.key ?? 0, id: object?.id ?? 0 }];
  });
}
