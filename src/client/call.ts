/**
 * One call of the executable. Descriptor 3 is a socket that no container gets. bunc writes its log and its report there, a
 * line of JSON each, and takes the socket's closing as the end of this program's interest, or of this program.
 */
import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { BuncError } from "./error.ts";
import { type ClientOptions, flags, usage } from "./options.ts";
import type { ErrorCode, Report } from "./types.ts";

export const CONTROL_FD = 3;
export const CONTROL_PATH = `/dev/fd/${CONTROL_FD}`;

/** Others, such as `NOTIFY_SOCKET` and `BUN_OPTIONS`, are meant for this program and would mislead bunc. */
const PASSED_VARIABLES = ["PATH", "USER", "XDG_RUNTIME_DIR", "DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"];

export type Stdio = "pipe" | "ignore" | "inherit" | number;

export interface CallOptions {
  stdin?: string | Uint8Array;
  /** For stdin too, unless that is given. */
  stdio?: readonly [Stdio, Stdio, Stdio];
  /** Text, or a value to send as JSON. */
  document?: string | object;
  signal?: AbortSignal;
  /** Whether the command has `--caller-fd`, and so cleans up when it is cancelled. Any other is killed. */
  watchesCaller?: boolean;
}

type ControlRecord = { level: string; msg: string; code?: ErrorCode } | Report;

/** Node 20 cannot write a bigint with all its digits. */
function toJson(document: object): string {
  const mark = crypto.randomUUID();
  const text = JSON.stringify(document, (_key, value: unknown) =>
    typeof value === "bigint" ? `${mark}${value}${mark}` : value,
  );
  return text.replaceAll(`"${mark}`, "").replaceAll(`${mark}"`, "");
}

function start(client: ClientOptions, args: readonly string[], options: CallOptions): ChildProcess {
  const { executable = fileURLToPath(new URL("../../dist/bunc", import.meta.url)), root, cgroupManager } = client;
  const [stdin, ...outputs] = options.stdio ?? ["ignore", "pipe", "ignore"];
  const all = [...flags({ root, "cgroup-manager": cgroupManager, log: CONTROL_PATH, "log-format": "json" }), ...args];
  if (all.some((arg) => typeof arg !== "string" || arg.includes("\0")))
    throw usage("an argument is no string, or has a NUL in it");
  try {
    return spawn(executable, all, {
      stdio: [options.stdin === undefined ? stdin : "pipe", ...outputs, "pipe", options.document ? "pipe" : "ignore"],
      env: Object.fromEntries(
        PASSED_VARIABLES.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])),
      ),
      // A signal to this program's process group must leave bunc to clean up.
      detached: true,
    });
  } catch (cause) {
    throw notStarted(cause);
  }
}

function notStarted(cause: unknown): BuncError {
  return new BuncError("system", `bunc could not be started: ${(cause as Error).message}`, { cause });
}

/** Whether bunc has read all of it shows in how bunc ends. */
function feed(stream: Socket | undefined, data: string | Uint8Array): void {
  stream?.on("error", () => {}).end(data);
}

export class Call {
  readonly #child: ChildProcess;
  readonly #control: Socket | undefined;
  readonly #watchesCaller: boolean;
  #failure: BuncError | undefined;
  #cancellation: { reason: unknown } | undefined;
  #onReady: () => void = () => {};
  #exit: number | string | undefined;
  report: Report | undefined;
  /** Resolves when bunc has written to its `--ready-fd`, or has ended. */
  readonly ready: Promise<void>;
  /** Resolves when bunc has ended, and all that it has said has been read. */
  readonly ended: Promise<void>;

  constructor(client: ClientOptions, args: readonly string[], options: CallOptions = {}) {
    const { signal, stdin, document } = options;
    signal?.throwIfAborted();
    if (stdin !== undefined && typeof stdin !== "string" && !(stdin instanceof Uint8Array))
      throw usage("expected a string or bytes");
    const text = typeof document === "object" ? toJson(document) : document;
    const child = (this.#child = start(client, args, options));
    // A process that could not be started may have no streams.
    const streams = (child.stdio ?? []) as (Socket | undefined)[];
    this.#control = streams[CONTROL_FD];
    this.#watchesCaller = options.watchesCaller ?? false;
    if (stdin !== undefined) feed(streams[0], stdin);
    // An open socket would keep this program from exiting.
    if (text !== undefined)
      feed(
        streams[4]?.on("finish", () => streams[4]!.destroy()),
        text,
      );

    const onAbort = (): void => this.cancel(signal!.reason);
    signal?.addEventListener("abort", onAbort, { once: true });
    const exited = new Promise<void>((resolve) => {
      child.on("exit", (code, name) => ((this.#exit = code ?? name!), resolve()));
      child.on("error", (cause) => ((this.#failure = notStarted(cause)), this.#control?.destroy(), resolve()));
    });
    const warn = client.onWarning ?? ((message: string) => process.emitWarning(message, "BuncWarning"));
    this.ended = Promise.all([exited, this.#readControl(warn)]).then(() =>
      signal?.removeEventListener("abort", onAbort),
    );
    this.ready = new Promise((resolve) => void this.ended.then((this.#onReady = resolve)));
  }

  get stdout(): Readable | null {
    return this.#child.stdout;
  }

  get stderr(): Readable | null {
    return this.#child.stderr;
  }

  /** bunc's exit status, or the name of the signal that killed it. `undefined` while it runs. */
  get exit(): number | string | undefined {
    return this.#exit;
  }

  #readControl(warn: (message: string) => void): Promise<void> {
    let rest = "";
    const take = (line: string): void => {
      if (line === "") return this.#onReady();
      const record = JSON.parse(line) as ControlRecord;
      if ("reason" in record) this.report = record;
      else if (record.level === "error") this.#failure = new BuncError(record.code ?? "internal", record.msg);
      else warn(record.msg);
    };
    return new Promise((resolve) => {
      if (!this.#control) return resolve();
      this.#control
        .setEncoding("utf8")
        .on("error", () => {})
        .on("close", resolve)
        .on("end", resolve);
      this.#control.on("data", (text: string) => {
        const lines = (rest + text).split("\n");
        rest = lines.pop()!;
        for (const line of lines) this.guarding(() => take(line));
      });
    });
  }

  /** Runs a callback of the caller's. If that throws, the call ends with its error. */
  guarding(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.cancel(error);
    }
  }

  cancel(reason: unknown): void {
    this.#cancellation ??= { reason };
    this.#control?.destroy();
    if (!this.#watchesCaller) this.#child.kill("SIGKILL");
  }

  /** Whether the call keeps this program from exiting. */
  setReferenced(isReferenced: boolean): void {
    for (const handle of [this.#child, this.#control]) handle?.[isReferenced ? "ref" : "unref"]?.();
  }

  /** Throws if the call was cancelled, if bunc has reported an error, or if it has ended and `isDone` is false. */
  check(isDone: boolean): void {
    if (this.#cancellation) throw this.#cancellation.reason;
    if (this.#failure) throw this.#failure;
    if (!isDone)
      throw new BuncError(
        "system",
        `bunc ended without an answer, with ${typeof this.#exit === "number" ? "status " : ""}${this.#exit}`,
      );
  }
}

/** Runs a command that prints nothing of a container's own on stderr, and returns its stdout. */
export async function callFor(
  client: ClientOptions,
  args: readonly string[],
  options: CallOptions = {},
  maxBytes: number = Infinity,
): Promise<Buffer> {
  const call = new Call(client, args, options);
  const chunks: Buffer[] = [];
  let size = 0;
  call.stdout?.on("data", (chunk: Buffer) => {
    if ((size += chunk.length) <= maxBytes) chunks.push(chunk);
    else call.cancel(new BuncError("file-failed", `it is larger than ${maxBytes} bytes`));
  });
  await Promise.all([call.ended, closed(call.stdout)]);
  call.check(call.exit === 0);
  return Buffer.concat(chunks);
}

export function closed(stream: Readable | null): Promise<void> {
  return new Promise((resolve) =>
    stream
      ? stream
          .on("error", () => {})
          .on("close", resolve)
          .on("end", resolve)
      : resolve(),
  );
}
