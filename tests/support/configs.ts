/** Reading and planning configs without a kernel, and a generator of valid ones. */
import * as fc from "fast-check";
import { parseDocument } from "../../src/config/read.ts";
import { configSchema } from "../../src/config/schema.ts";
import { CAPABILITIES } from "../../src/linux/capabilities.ts";
import { MOUNT_OPTIONS } from "../../src/linux/mount-options.ts";
import { cleanPath } from "../../src/linux/paths.ts";
import { RLIMITS } from "../../src/linux/process-attributes.ts";
import { planContainer } from "../../src/plan/container.ts";
import { planMounts } from "../../src/plan/mounts.ts";
import { textOf } from "./generated.ts";
import { baseConfig, toJson } from "./sandbox.ts";

export const U64_MAX = 2n ** 64n - 1n;

/** Reads a document, the text of one, or its bytes. */
export function readConfig(source, log?) {
  const bytes =
    source instanceof Uint8Array ? source : Buffer.from(typeof source === "string" ? source : toJson(source));
  return parseDocument(configSchema(), bytes, "config.json", log);
}

/** The base config with values put at paths such as `process.user.uid` or `mounts.4`. */
export function configWith(changes) {
  const config = baseConfig();
  for (const [path, value] of Object.entries(changes)) {
    const keys = path.split(".");
    keys.slice(0, -1).reduce((object, key) => (object[key] ??= {}), config)[keys.at(-1)] = value;
  }
  return config;
}

export function recordingLog() {
  const warnings = [];
  return { warnings, warn: (message) => warnings.push(message), debug() {}, flush() {} };
}

export const V2_LAYOUT = { hierarchies: [], unified: "/sys/fs/cgroup/c" };
export const V1_LAYOUT = {
  hierarchies: [{ name: "cpu,cpuacct", controllers: ["cpu", "cpuacct"], directory: "/sys/fs/cgroup/cpu,cpuacct/c" }],
};

export function hostFacts(changes = {}) {
  return {
    bundle: "/bundle",
    rootfs: "/bundle/rootfs",
    cgroup: V2_LAYOUT,
    grantableCapabilities: (1n << BigInt(CAPABILITIES.length)) - 1n,
    groupsAreFixed: false,
    inspectable: false,
    inUserNamespace: false,
    pauseWhenMounted: false,
    hookState: { id: "c" },
    log: recordingLog(),
    ...changes,
  };
}

export function planOf(document, changes = {}) {
  const [config, host] = [readConfig(document), hostFacts(changes)];
  const mounts = planMounts(config, host).map(({ plan }) => plan);
  return planContainer(config, mounts, host);
}

const some = (required, optional) => fc.record({ ...required, ...optional }, { requiredKeys: Object.keys(required) });
const few = (item) => fc.array(item, { maxLength: 3 });
const one = fc.constant;

export const awkwardText = textOf([..."aZ0 ,=:'\"\\\n\t%$é日😀\u001b\u2028\ufeff\ufffd"], { maxLength: 8 });
const name = awkwardText.map((text) => `n${text}`);
const path = fc
  .array(fc.oneof(name, fc.constantFrom("", ".", "..")), { maxLength: 3 })
  .map((up) => `/${up.join("/")}/x`);
const uint64 = fc.bigInt(0n, U64_MAX);
const id = fc.nat(0xffff_fffe);
const variables = few(fc.tuple(fc.constantFrom("A", "B", "HOME"), awkwardText).map((pair) => pair.join("=")));

const optionsOfKind = (...kinds) =>
  [...MOUNT_OPTIONS].filter(([, { kind }]) => kinds.includes(kind)).map(([key]) => key);
export const mountFlag = fc.constantFrom(...optionsOfKind("attribute", "atime-off", "propagation", "inert"));

function mountOf(type, ...extra) {
  const options = fc.tuple(few(mountFlag), fc.oneof(...extra)).map((parts) => parts.flat());
  return fc.record({ destination: path, type: one(type), source: path, options });
}

const mount = fc.oneof(
  mountOf(
    "none",
    one("bind"),
    one("rbind"),
    one(["bind", "copy-symlink"]),
    one(["bind", "src-nofollow", "dest-nofollow"]),
    one(["bind", "remount"]),
  ),
  mountOf("tmpfs", one("tmpcopyup"), one("size=1m,mode=700"), one(["remount", "size=2m"])),
  mountOf("overlay", one("sync"), one(`lowerdir=${"/l".repeat(200)}`)),
  mountOf("cgroup", one([])),
  mountOf("mqueue", one([])),
);

const capabilities = fc
  .tuple(...Array(3).fill(fc.subarray([...CAPABILITIES])))
  .map(([bounding, permitted, ambient]) => ({
    bounding,
    permitted,
    effective: permitted,
    inheritable: ambient,
    ambient,
  }));

const rlimit = fc
  .tuple(fc.constantFrom(...Object.keys(RLIMITS)), uint64, uint64)
  .map(([type, a, b]) => ({ type, soft: a < b ? a : b, hard: a < b ? b : a }));

const process = some(
  { args: fc.array(name, { minLength: 1, maxLength: 3 }), cwd: path },
  {
    terminal: fc.boolean(),
    consoleSize: fc.record({ height: fc.nat(0xffff), width: fc.nat(0xffff) }),
    user: some({ uid: id, gid: id }, { umask: fc.nat(0o777), additionalGids: few(id) }),
    env: variables,
    capabilities,
    rlimits: fc.uniqueArray(rlimit, { selector: ({ type }) => type, maxLength: 3 }),
    noNewPrivileges: fc.boolean(),
    apparmorProfile: name,
    selinuxLabel: name,
    oomScoreAdj: fc.integer({ min: -1000, max: 1000 }),
    scheduler: some(
      { policy: one("SCHED_DEADLINE") },
      { nice: fc.integer({ min: -20, max: 19 }), flags: one(["SCHED_FLAG_RECLAIM"]), runtime: uint64, period: uint64 },
    ),
    ioPriority: fc.record({ class: one("IOPRIO_CLASS_BE"), priority: fc.nat(7) }),
    execCPUAffinity: some({}, { initial: one("0-3,8191"), final: one("1") }),
  },
);

const hooks = few(some({ path }, { args: few(name), env: variables, timeout: fc.integer({ min: 1 }) }));
const device = some(
  { path, type: fc.constantFrom("c", "b", "u", "p"), major: fc.nat(0xfff), minor: fc.nat(0xfffff) },
  { fileMode: fc.nat(0xffff_ffff), uid: id, gid: id },
);

const linux = fc
  .tuple(
    fc.subarray(["mount", "pid", "ipc", "cgroup", "user"]),
    some(
      {},
      {
        timeOffsets: fc.record({ boottime: fc.record({ secs: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n) }) }),
        devices: fc.uniqueArray(device, { selector: ({ path }) => cleanPath(path), maxLength: 3 }),
        sysctl: fc.record({ "net.core.somaxconn": awkwardText }),
        resources: fc.record({ memory: fc.record({ limit: fc.bigInt(-1n, 2n ** 63n - 1n) }) }),
        memoryPolicy: one({ mode: "MPOL_BIND", nodes: "0-1", flags: ["MPOL_F_STATIC_NODES"] }),
        rootfsPropagation: fc.constantFrom("private", "rprivate", "slave", "rshared", "unbindable"),
        maskedPaths: few(path),
        readonlyPaths: few(path),
        mountLabel: one("u:r:t:s0:c1,c2"),
        personality: one({ domain: "LINUX32" }),
      },
    ),
  )
  .map(([types, rest]) => {
    const mappings = types.includes("user") ? [{ containerID: 0, hostID: 0, size: 0xffff_ffff }] : [];
    const namespaces = ["uts", "network", "time", ...types].map((type) => ({ type }));
    return { ...rest, namespaces, uidMappings: mappings, gidMappings: mappings };
  });

/** Configs that break no rule, and between them use every part of a plan. */
export const validConfig = some(
  { ociVersion: one("1.3.0"), root: some({ path }, { readonly: fc.boolean() }), linux },
  {
    process,
    mounts: few(mount),
    hostname: name,
    domainname: name,
    hooks: some({}, { createContainer: hooks, startContainer: hooks, poststop: hooks }),
    annotations: fc.dictionary(name, awkwardText, { maxKeys: 3 }),
  },
);
