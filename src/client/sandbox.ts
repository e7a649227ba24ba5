/// <reference lib="esnext.disposable" preserve="true" />
import { Call, callFor, CONTROL_FD } from "./call.ts";
import { BuncError } from "./error.ts";
import {
  type Abortable,
  CLIENT_KEYS,
  type ClientOptions,
  describeProcess,
  flags,
  PROCESS_KEYS,
  type ProcessOptions,
  PROGRAM_KEYS,
  type ProgramOptions,
  refuseUnknown,
  usage,
} from "./options.ts";
import { runProgram } from "./program.ts";
import type { Result } from "./result.ts";

export interface Volume {
  /** A path on the host. */
  source: string;
  target: string;
  readOnly?: boolean;
}

export interface SandboxSettings extends ClientOptions {
  /** A directory to use as the root, read-only. The default is a root with the host's programs and libraries. */
  rootfs?: string;
  /** Make the root writable. The writes end with the sandbox. */
  overlay?: boolean;
  /** A string is `SOURCE:TARGET[:ro]`. */
  volumes?: readonly (Volume | string)[];
  /** Bytes, or a size such as `"128m"`. */
  memory?: number | string;
  /** Processor time, as a number of processors. */
  cpus?: number;
  /** Processes and threads, with the sandbox's init. The default is 256, where a limit can be had. */
  pidsLimit?: number;
  /** What `/tmp` holds. The default is half of `memory`, or 512 MiB. */
  tmpSize?: number | string;
  /** The default is `"none"`. */
  network?: "none" | "host";
}

export type SandboxOptions = SandboxSettings & ProgramOptions;

/** `timeoutMs` and `signal` end the whole sandbox. The other options of a process are the defaults for `exec`. */
export type OpenSandboxOptions = SandboxSettings & ProcessOptions;

export interface Sandbox extends AsyncDisposable {
  /** Its container's ID. */
  readonly id: string;
  /** Runs a program. What that leaves running stays until the sandbox is closed, unless it timed out or was aborted. */
  exec(options: ProgramOptions): Promise<Result>;
  /** Makes or replaces a file, and makes the directories above it. A path that has a symbolic link in it is refused. */
  writeFile(path: string, data: string | Uint8Array, options?: Abortable & { mode?: number }): Promise<void>;
  /** The same holds for its path. A file larger than `maxBytes`, by default 64 MiB, is refused. */
  readFile(path: string, options?: Abortable & { maxBytes?: number }): Promise<Uint8Array>;
  /** Kills all that runs in it, and removes it. */
  close(): Promise<void>;
}

const SETTING_KEYS: readonly (keyof SandboxSettings)[] = [
  ...CLIENT_KEYS,
  "rootfs",
  "overlay",
  "volumes",
  "memory",
  "cpus",
  "pidsLimit",
  "tmpSize",
  "network",
];

const DEFAULT_MAX_FILE_BYTES = 64 << 20;

const newId = (): string => `sandbox-${crypto.randomUUID()}`;

function volumeFlag(volume: Volume | string): string {
  if (typeof volume === "string") return `--volume=${volume}`;
  refuseUnknown(volume, ["source", "target", "readOnly"]);
  const { source, target, readOnly } = volume;
  if (!/^\/[^:]*$/.test(target)) throw usage("volumes: a target must be an absolute path with no colon in it");
  return `--volume=${source}:${target}:${readOnly ? "ro" : "rw"}`;
}

function settingFlags({
  rootfs,
  overlay,
  volumes = [],
  memory,
  cpus,
  pidsLimit,
  tmpSize,
  network,
}: SandboxSettings): string[] {
  if (!Array.isArray(volumes)) throw usage("volumes: expected an array");
  const root = rootfs === undefined ? { "system-root": true } : { rootfs };
  return [
    ...flags({ ...root, init: true, overlay, memory, cpus, "pids-limit": pidsLimit, "tmp-size": tmpSize, network }),
    ...volumes.map(volumeFlag),
  ];
}

/** The kernel kills the sandbox of a bunc that is killed, but its state and its cgroup stay. */
async function removeIfLeft(client: ClientOptions, id: string, call: Call): Promise<void> {
  if (typeof call.exit === "string") await callFor(client, ["delete", "--force", "--", id]);
}

/** Runs a program in a sandbox of its own. When this settles, nothing of the sandbox is left. */
export async function sandbox(options: SandboxOptions): Promise<Result> {
  refuseUnknown(options, [...SETTING_KEYS, ...PROGRAM_KEYS]);
  const id = newId();
  return runProgram(options, ["run", ...settingFlags(options)], id, options, (call) => removeIfLeft(options, id, call));
}

/** Makes a sandbox for several programs. It does not keep this program from exiting, and ends with it. */
export async function openSandbox(options: OpenSandboxOptions = {}): Promise<Sandbox> {
  refuseUnknown(options, [...SETTING_KEYS, ...PROCESS_KEYS]);
  const id = newId();
  const own = flags({ idle: true, "ready-fd": CONTROL_FD, "caller-fd": CONTROL_FD });
  const { args, document } = describeProcess(options);
  const call = new Call(options, ["run", ...settingFlags(options), ...args, ...own, "--", id], {
    document,
    stdio: ["ignore", "ignore", "ignore"],
    signal: options.signal,
    watchesCaller: true,
  });
  const removed = call.ended.then(() => removeIfLeft(options, id, call));
  // An error of this comes from `close`.
  removed.catch(() => {});
  await call.ready;
  if (call.exit !== undefined) await removed;
  call.check(call.exit === undefined);
  call.setReferenced(false);

  const requireOpen = (): void => {
    if (call.exit !== undefined) throw new BuncError("wrong-state", "the sandbox has ended");
  };
  const close = (): Promise<void> => {
    call.setReferenced(true);
    call.cancel(undefined);
    return removed;
  };
  return {
    id,
    async exec(program) {
      refuseUnknown(program, PROGRAM_KEYS);
      requireOpen();
      return runProgram(options, ["exec"], id, program);
    },
    async writeFile(path, data, { mode, signal } = {}) {
      requireOpen();
      const permissions = flags({ mode: mode?.toString(8).padStart(3, "0") });
      await callFor(options, ["files", ...permissions, "--", "put", id, path], { stdin: data ?? null, signal });
    },
    async readFile(path, { maxBytes = DEFAULT_MAX_FILE_BYTES, signal } = {}) {
      requireOpen();
      return callFor(options, ["files", "--", "get", id, path], { signal }, maxBytes);
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
