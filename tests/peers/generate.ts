/**
 * A scenario is a config, with the calls that are made on its container. It is a plain one with some traits added.
 * Each trait draws from a seed of its own, so that the others stay as they are when it is left out.
 */
import { seeded } from "../support/seeded.ts";
import { SCRATCH } from "./host.ts";
import { CALL_TRAITS } from "./traits/calls.ts";
import { DOCUMENT_TRAITS } from "./traits/document.ts";
import { FILE_TRAITS } from "./traits/files.ts";
import { NAMESPACE_TRAITS } from "./traits/namespaces.ts";
import { PROCESS_TRAITS } from "./traits/process.ts";
import { RESOURCE_TRAITS } from "./traits/resources.ts";
import { SECCOMP_TRAITS } from "./traits/seccomp.ts";

/** By name: how likely it is, and what it does to a scenario. They are applied in this order. */
export const TRAITS = {
  ...NAMESPACE_TRAITS,
  ...PROCESS_TRAITS,
  ...FILE_TRAITS,
  ...RESOURCE_TRAITS,
  ...SECCOMP_TRAITS,
  ...CALL_TRAITS,
  ...DOCUMENT_TRAITS,
};

function choices(...key) {
  const { next, pick } = seeded(Bun.hash.murmur32v3(key.join()));
  const chance = (probability) => next() < probability;
  const some = (items, probability = 0.5) => items.filter(() => chance(probability));
  return {
    chance,
    some,
    pick: (...items) => pick(items),
    several: (most, make) => Array.from({ length: 1 + Math.floor(next() * most) }, make),
    fields: (object, probability) => Object.fromEntries(some(Object.entries(object), probability)),
  };
}

function plainConfig() {
  const filesystem = (destination, type, ...options) => ({ destination, type, source: type, options });
  const capabilities = ["CAP_AUDIT_WRITE", "CAP_KILL", "CAP_NET_BIND_SERVICE"];
  return {
    ociVersion: "1.3.0",
    root: { path: "rootfs" },
    process: {
      user: { uid: 0, gid: 0 },
      args: ["/bin/probe"],
      env: ["PATH=/bin"],
      cwd: "/",
      capabilities: { bounding: [...capabilities], effective: [...capabilities], permitted: [...capabilities] },
    },
    mounts: [
      filesystem("/proc", "proc"),
      filesystem("/dev", "tmpfs", "nosuid", "strictatime", "mode=755", "size=65536k"),
      filesystem("/dev/pts", "devpts", "nosuid", "noexec", "newinstance", "ptmxmode=0666", "mode=0620"),
    ],
    linux: {
      namespaces: ["pid", "ipc", "uts", "mount"].map((type) => ({ type })),
      resources: { devices: [{ allow: false, access: "rwm" }] },
    },
  };
}

/** The parts of `value` that `plain` does not have. */
function additions(value, plain) {
  if (JSON.stringify(value) === JSON.stringify(plain)) return undefined;
  if (Array.isArray(value) && Array.isArray(plain)) {
    const has = (list, item) => list.some((other) => JSON.stringify(other) === JSON.stringify(item));
    return [
      ...value.filter((item) => !has(plain, item)),
      ...plain.filter((item) => !has(value, item)).map((item) => ({ without: item })),
    ];
  }
  if (value?.constructor !== Object || plain?.constructor !== Object) return value ?? null;
  return Object.fromEntries(Object.keys({ ...plain, ...value }).map((key) => [key, additions(value[key], plain[key])]));
}

class Scenario {
  config = plainConfig();
  /** The first process runs the probe with these after its own arguments. */
  probeArguments = [];
  reportFd = 1;
  /** As under an engine. */
  rootIsMount = true;
  isForeground = true;
  flags = [];
  globalFlags = [];
  /** Each is a command line of `exec` or `update`, for after `start`. */
  calls = [];
  /** JSON files beside the config, by name. */
  documents = {};
  volumes = new Set();
  /** The types of namespace that are joined, and are not the caller's own. */
  joins = [];
  wrapper = [];
  callerUid = 0;
  owner = 0;

  constructor(index, host, traits) {
    Object.assign(this, { index, host, traits, id: `peer-${index}`, directory: `${SCRATCH}/${index}` });
  }

  get process() {
    return this.config.process;
  }

  get linux() {
    return this.config.linux;
  }

  has(...traits) {
    return traits.some((trait) => this.traits.includes(trait));
  }

  namespace(type) {
    return this.linux.namespaces.find((namespace) => namespace.type === type);
  }

  /** `entry` is `{}` for a new one, `{ path }` to join one, or `undefined` for the caller's. */
  setNamespace(type, entry) {
    this.linux.namespaces = [
      ...this.linux.namespaces.filter((other) => other.type !== type),
      ...(entry ? [{ type, ...entry }] : []),
    ];
  }

  annotate(key, value) {
    (this.config.annotations ??= {})[key] = value;
  }

  volume(name) {
    this.volumes.add(name);
    return `${this.directory}/${name}`;
  }

  summary() {
    const { flags, globalFlags, calls, documents } = this;
    const rest = additions(
      { flags, globalFlags, calls, documents },
      { flags: [], globalFlags: [], calls: [], documents: {} },
    );
    const plain = plainConfig();
    plain.process.args.push("report", "1", "3", "stay");
    return JSON.stringify({ ...additions(this.config, plain), ...rest }, (key, value) =>
      key === "args" && value?.every?.((item) => item.without) ? undefined : value,
    ).replaceAll(this.directory, "BUNDLE");
  }
}

/** `traits`, if given, are some of those that the scenario would have. */
export function generate(seed, index, host, traits?) {
  const likely = Object.keys(TRAITS).filter((name) => choices(seed, index, name, "if").chance(TRAITS[name][0]));
  const scenario = new Scenario(index, host, []);
  for (const name of traits ?? likely) {
    // A trait returns false if it does not suit the scenario, and has then changed nothing.
    if (TRAITS[name][1](scenario, choices(seed, index, name)) !== false) scenario.traits.push(name);
  }
  const stay = scenario.isForeground ? [] : ["stay", ...scenario.probeArguments];
  scenario.process?.args?.push("report", String(scenario.reportFd), ...stay);
  return scenario;
}
