/** The Linux configuration of runtime-spec 1.3. */
import * as v from "valibot";
import { NAMESPACES } from "../linux/namespaces.ts";
import { MEMORY_POLICY_FLAGS, MEMORY_POLICY_MODES, PERSONALITIES, TIME_CLOCKS } from "../linux/process-attributes.ts";
import { encodeText } from "../linux/text.ts";
import { LIMITS } from "./limits.ts";
import { processSchema } from "./process.ts";
import { resourcesSchema } from "./resources.ts";
import { seccompSchema } from "./seccomp.ts";
import {
  absolutePath,
  anyText,
  arrayOf,
  dictionaryOf,
  fields,
  filledText,
  flag,
  identity,
  int64,
  integer,
  keyOf,
  listOf,
  longText,
  numberList,
  oneOf,
  section,
  text,
  textThat,
  uint32,
} from "./types.ts";
import { isSemanticVersion } from "./version.ts";

const idMapping = () => fields({ containerID: uint32, hostID: uint32, size: integer(1, 0xffff_ffff) });
const idMappings = listOf(v.lazy(idMapping), LIMITS.idMappings);

const mount = () =>
  fields({
    destination: filledText,
    type: v.optional(text),
    source: v.optional(text),
    options: listOf(longText, LIMITS.shortList),
    uidMappings: idMappings,
    gidMappings: idMappings,
  });

export const mountsSchema = () => arrayOf(mount(), LIMITS.paths);

const hook = () =>
  fields({
    path: filledText,
    args: v.optional(arrayOf(longText)),
    env: v.optional(arrayOf(longText)),
    timeout: v.optional(integer(1, 0x7fff_ffff)),
  });

export const HOOK_KINDS = [
  "prestart",
  "createRuntime",
  "createContainer",
  "startContainer",
  "poststart",
  "poststop",
] as const;

const hooks = () => {
  const list = v.optional(arrayOf(hook(), LIMITS.shortList));
  return fields(Object.fromEntries(HOOK_KINDS.map((kind) => [kind, list])) as Record<HookKind, typeof list>);
};

const device = () =>
  fields({
    path: absolutePath,
    type: oneOf(["c", "b", "u", "p"]),
    major: v.optional(integer(0, 0xfff)),
    minor: v.optional(integer(0, 0xfffff)),
    fileMode: v.optional(uint32),
    uid: v.optional(identity),
    gid: v.optional(identity),
  });

const intelRdt = () =>
  fields({
    closID: v.optional(textThat((value) => /^(\/|(?!\.\.?$)[^/\n]*)$/.test(value), 'the name of a directory, or "/"')),
    schemata: listOf(
      textThat((value) => !value.includes("\n"), "a single line"),
      LIMITS.shortList,
    ),
    l3CacheSchema: v.optional(text),
    memBwSchema: v.optional(textThat((value) => /^(MB:[^\n]*)?$/.test(value), 'a single line that starts with "MB:"')),
    enableMonitoring: v.optional(flag),
  });

const memoryPolicy = () =>
  fields({
    mode: keyOf(MEMORY_POLICY_MODES),
    nodes: v.optional(numberList, ""),
    flags: listOf(keyOf(MEMORY_POLICY_FLAGS)),
  });

const personality = () =>
  fields({
    domain: keyOf(PERSONALITIES),
    flags: v.optional(v.pipe(arrayOf(text), v.empty("the spec defines no flags"))),
  });

const timeOffset = () => fields({ secs: v.optional(int64, 0), nanosecs: v.optional(integer(0, 999_999_999), 0) });

const netDevices = () => {
  const name = (pattern: RegExp, maxBytes: number) =>
    textThat(
      (value) => /^(?!\.\.?$)[^\s/:]*$/.test(value) && pattern.test(value) && encodeText(value).length <= maxBytes,
      `an interface name of up to ${maxBytes} bytes`,
    );
  // On the host an interface may go by a longer, alternative name. The kernel knows no template but one `%d`.
  return dictionaryOf(name(/./, 127), fields({ name: v.optional(name(/^[^%]*(%d)?[^%]*$/, 15)) }));
};

const linux = () =>
  fields({
    namespaces: listOf(fields({ type: keyOf(NAMESPACES), path: v.optional(text) }), LIMITS.shortList),
    uidMappings: idMappings,
    gidMappings: idMappings,
    timeOffsets: section(() => dictionaryOf(keyOf(TIME_CLOCKS), timeOffset())),
    devices: listOf(v.lazy(device), LIMITS.paths),
    netDevices: section(netDevices),
    cgroupsPath: v.optional(text),
    resources: section(resourcesSchema),
    intelRdt: section(intelRdt),
    memoryPolicy: section(memoryPolicy),
    sysctl: section(() => dictionaryOf(filledText, longText)),
    seccomp: section(seccompSchema),
    rootfsPropagation: v.optional(
      oneOf(["", "private", "rprivate", "slave", "rslave", "shared", "rshared", "unbindable", "runbindable"]),
    ),
    maskedPaths: listOf(absolutePath, LIMITS.paths),
    readonlyPaths: listOf(absolutePath, LIMITS.paths),
    // It goes into mount options between double quotes, which nothing escapes.
    mountLabel: v.optional(textThat((label) => !label.includes('"'), "an SELinux label")),
    personality: section(personality),
  });

export const configSchema = () =>
  fields({
    ociVersion: textThat(isSemanticVersion, 'a version such as "1.3.0"'),
    root: fields({ path: filledText, readonly: v.optional(flag, false) }),
    mounts: listOf(mount(), LIMITS.paths),
    process: section(processSchema),
    hostname: v.optional(text),
    domainname: v.optional(text),
    linux: v.optional(linux(), () => ({})),
    hooks: section(hooks),
    annotations: section(() => dictionaryOf(text, anyText)),
  });

export type Config = v.InferOutput<ReturnType<typeof configSchema>>;
export type Mount = v.InferOutput<ReturnType<typeof mount>>;
export type Device = v.InferOutput<ReturnType<typeof device>>;
export type IdMapping = v.InferOutput<ReturnType<typeof idMapping>>;
export type IntelRdt = v.InferOutput<ReturnType<typeof intelRdt>>;
export type Hook = v.InferOutput<ReturnType<typeof hook>>;
export type Hooks = v.InferOutput<ReturnType<typeof hooks>>;
export type HookKind = (typeof HOOK_KINDS)[number];
