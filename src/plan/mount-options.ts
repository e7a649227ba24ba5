import { findMountOption, MountAttribute, type MountOption } from "../linux/mount-options.ts";
import type { Attributes, Parameter, Propagation } from "./types.ts";

const { ATIME_MASK, NODIRATIME } = MountAttribute;

export interface MountOptions {
  attributes: Attributes;
  recursiveAttributes: Attributes;
  /** Whether any option is about `attributes`, even to no effect. */
  hasFlags: boolean;
  propagation: Propagation[];
  /** Flags and data for the filesystem, in order. */
  parameters: Parameter[];
  bind?: { recursive: boolean };
  idmap?: { recursive: boolean };
  remount: boolean;
  copyUp: boolean;
  copySymlink: boolean;
  sourceNoFollow: boolean;
  destinationNoFollow: boolean;
}

/**
 * One option may hold several, as in `mode=755,size=1m`. A comma belongs to its value if it is in double quotes, after
 * a backslash, or in the list of nodes of a tmpfs's `mpol`.
 */
function parseData(option: string): Parameter[] {
  const items = option.includes(",")
    ? (option.match(/mpol=(?:[^,]|,(?=\d))+|(?:\\[\\,]|[^,"]|"[^"]*"?)+/g) ?? [])
    : [option];
  return items.filter(Boolean).map((item) => {
    const equals = item.indexOf("=");
    return equals < 0
      ? { key: item }
      : { key: item.slice(0, equals), value: item.slice(equals + 1).replace(/^"(.*)"$/s, "$1") };
  });
}

/** The data argument of `mount(2)`. */
export function formatData(parameters: readonly Parameter[]): string {
  const quoted = (value: string): string => (value.replace(/\\[\\,]/g, "").includes(",") ? `"${value}"` : value);
  return parameters.map(({ key, value }) => (value === undefined ? key : `${key}=${quoted(value)}`)).join(",");
}

function assign(attributes: Attributes, mask: number, value: number): void {
  attributes.set = (attributes.set & ~mask) | value;
  // The kernel takes a way of keeping access times as "clear them all, then set this one".
  attributes.clear = (attributes.clear & ~mask) | (mask === ATIME_MASK ? mask : mask & ~value);
}

/** As with mount(8), a plain option such as `atime` only undoes an earlier one. Its recursive twin chooses a mode. */
function turnOffAtimeMode(attributes: Attributes, option: Extract<MountOption, { kind: "atime-off" }>): void {
  const chosen = attributes.clear & ATIME_MASK ? attributes.set & ATIME_MASK : undefined;
  if (chosen !== undefined && chosen !== option.mode) return;
  if (option.recursive) return assign(attributes, ATIME_MASK, option.value);
  attributes.set &= ~ATIME_MASK;
  attributes.clear &= ~ATIME_MASK;
}

/** As with mount(8), the access-time flags are one group: all are kept, unless an option turns one of them on. */
function groupAtimeFlags({ set, clear }: Attributes): Attributes {
  const isChosen = (clear & ATIME_MASK) !== 0 || (set & NODIRATIME) !== 0;
  return { set, clear: isChosen ? clear | ATIME_MASK | (NODIRATIME & ~set) : clear & ~NODIRATIME };
}

/** Reads a mount's options. Where two disagree, the later wins. */
export function parseMountOptions(names: readonly string[]): MountOptions {
  const options: MountOptions = {
    attributes: { set: 0, clear: 0 },
    recursiveAttributes: { set: 0, clear: 0 },
    hasFlags: false,
    propagation: [],
    parameters: [],
    remount: false,
    copyUp: false,
    copySymlink: false,
    sourceNoFollow: false,
    destinationNoFollow: false,
  };
  for (const name of names) {
    const option = findMountOption(name);
    switch (option?.kind) {
      case "attribute":
      case "atime-off": {
        const attributes = option.recursive ? options.recursiveAttributes : options.attributes;
        if (option.kind === "attribute") assign(attributes, option.mask, option.value);
        else turnOffAtimeMode(attributes, option);
        options.hasFlags ||= !option.recursive;
        break;
      }
      case "propagation":
        options.propagation.push({ type: option.type, recursive: option.recursive });
        break;
      case "bind":
      case "idmap":
        options[option.kind] = { recursive: option.recursive || (options[option.kind]?.recursive ?? false) };
        break;
      case "remount":
        options.remount = true;
        break;
      case "tmpcopyup":
        options.copyUp = true;
        break;
      case "copy-symlink":
        options.copySymlink = true;
        break;
      case "src-nofollow":
        options.sourceNoFollow = true;
        break;
      case "dest-nofollow":
        options.destinationNoFollow = true;
        break;
      case "superblock":
        options.parameters.push({ key: option.flag });
        break;
      case undefined:
        options.parameters.push(...parseData(name));
        break;
      case "inert":
        break;
    }
  }
  return { ...options, attributes: groupAtimeFlags(options.attributes) };
}
