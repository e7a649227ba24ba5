import { Call, callFor, CONTROL_FD } from "./call.ts";
import {
  type Abortable,
  CLIENT_KEYS,
  type ClientOptions,
  DOCUMENT_PATH,
  flags,
  PROGRAM_KEYS,
  type ProgramOptions,
  refuseUnknown,
  seconds,
} from "./options.ts";
import { runProgram } from "./program.ts";
import type { Result } from "./result.ts";
import type { Config, ContainerEvent, Resources, State } from "./types.ts";

/** An open descriptor, this program's own stream, or the null device. */
export type ContainerStream = number | "inherit" | "ignore";

export interface CreateOptions {
  /** The default is the working directory. */
  bundle?: string;
  /** In place of the bundle's `config.json`. */
  config?: Config;
  /** The default for each is `"ignore"`. */
  stdin?: ContainerStream;
  stdout?: ContainerStream;
  stderr?: ContainerStream;
  consoleSocket?: string;
  pidFile?: string;
  noPivot?: boolean;
  noNewKeyring?: boolean;
}

const CREATE_KEYS: readonly (keyof CreateOptions)[] = [
  "bundle",
  "config",
  "stdin",
  "stdout",
  "stderr",
  "consoleSocket",
  "pidFile",
  "noPivot",
  "noNewKeyring",
];

/** The operations of an OCI runtime. Unlike a sandbox, a container outlives this program. */
export class Runtime {
  readonly #client: ClientOptions;

  constructor(options: ClientOptions = {}) {
    refuseUnknown(options, CLIENT_KEYS);
    this.#client = options;
  }

  async #call(words: readonly string[], operands: readonly string[], signal?: AbortSignal): Promise<string> {
    return String(await callFor(this.#client, [...words, "--", ...operands], { signal }));
  }

  /** A process of bunc's stays as the parent of the container's, so that `wait` can tell its status at any time. */
  async create(id: string, options: CreateOptions = {}): Promise<void> {
    refuseUnknown(options, CREATE_KEYS);
    const { bundle, config, stdin = "ignore", stdout = "ignore", stderr = "ignore" } = options;
    const given = flags({
      bundle,
      config: config && DOCUMENT_PATH,
      "console-socket": options.consoleSocket,
      "pid-file": options.pidFile,
      "no-pivot": options.noPivot,
      "no-new-keyring": options.noNewKeyring,
      "ready-fd": CONTROL_FD,
    });
    const call = new Call(this.#client, ["create", "--wait", ...given, "--", id], {
      stdio: [stdin, stdout, stderr],
      document: config,
    });
    await call.ready;
    call.check(!call.exit);
    call.setReferenced(false);
  }

  async start(id: string): Promise<void> {
    await this.#call(["start"], [id]);
  }

  /** Runs another program in the container. Only the container as a whole has figures of use, so those are `null`. */
  async exec(id: string, options: ProgramOptions): Promise<Result> {
    refuseUnknown(options, PROGRAM_KEYS);
    return runProgram(this.#client, ["exec"], id, options);
  }

  async state(id: string): Promise<State> {
    return JSON.parse(await this.#call(["state"], [id])) as State;
  }

  async list(): Promise<State[]> {
    return (JSON.parse(await this.#call(["list", "--format=json"], [])) as State[] | null) ?? [];
  }

  /** With `all`, every process of the container gets the signal. */
  async kill(id: string, signal: string | number = "SIGTERM", { all }: { all?: boolean } = {}): Promise<void> {
    await this.#call(["kill", ...flags({ all })], [id, String(signal)]);
  }

  /** Changes the limits that are given, and no others. */
  async update(id: string, resources: Resources): Promise<void> {
    await callFor(this.#client, ["update", `--resources=${DOCUMENT_PATH}`, "--", id], { document: resources });
  }

  async pause(id: string): Promise<void> {
    await this.#call(["pause"], [id]);
  }

  async resume(id: string): Promise<void> {
    await this.#call(["resume"], [id]);
  }

  /** Resolves with the exit status of the container's process, or 128 plus the signal that killed it. */
  async wait(id: string, { signal }: Abortable = {}): Promise<number> {
    return Number(await this.#call(["wait"], [id], signal));
  }

  /** With `force`, a container that has not stopped is killed first. */
  async delete(id: string, { force }: { force?: boolean } = {}): Promise<void> {
    await this.#call(["delete", ...flags({ force })], [id]);
  }

  /** Yields statistics after each interval, by default 5 s, and OOM kills as they come, until the container stops. */
  async *events(
    id: string,
    { intervalMs, signal }: Abortable & { intervalMs?: number } = {},
  ): AsyncGenerator<ContainerEvent, void> {
    const interval = seconds("intervalMs", intervalMs);
    const call = new Call(this.#client, ["events", ...flags({ interval: interval && `${interval}s` }), "--", id], {
      signal,
    });
    try {
      let rest = "";
      for await (const text of call.stdout?.setEncoding("utf8") ?? []) {
        const lines = (rest + text).split("\n");
        rest = lines.pop()!;
        for (const line of lines) yield JSON.parse(line) as ContainerEvent;
      }
      await call.ended;
      call.check(call.exit === 0);
    } finally {
      call.cancel(undefined);
      await call.ended;
    }
  }
}
