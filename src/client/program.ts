/** Running a program by `run` or `exec`, and collecting what it prints. */
import type { Socket } from "node:net";
import { Call, closed, CONTROL_FD, CONTROL_PATH } from "./call.ts";
import { type ClientOptions, describeProcess, flags, type ProgramOptions, usage } from "./options.ts";
import type { Result } from "./result.ts";

const DEFAULT_MAX_OUTPUT_BYTES = 1 << 20;

/** All of a program's own output has been sent when bunc exits. But a daemon that an `exec` leaves keeps the streams open. */
const LAST_OUTPUT_MS = 100;

class Capture {
  readonly #chunks: Buffer[] = [];
  #room: number;
  isTruncated = false;

  constructor(maxBytes: number) {
    this.#room = maxBytes;
  }

  add(chunk: Buffer): void {
    this.isTruncated ||= chunk.length > this.#room;
    if (this.#room > 0) this.#chunks.push(chunk.subarray(0, this.#room));
    this.#room -= Math.min(chunk.length, this.#room);
  }

  get text(): string {
    return Buffer.concat(this.#chunks).toString();
  }
}

/** The event loop may have been held up for all that time, so it gets one more turn to read. */
function awaitLastOutput(streams: Promise<unknown>): Promise<unknown> {
  let timer: ReturnType<typeof setTimeout>;
  const late = new Promise((resolve) => (timer = setTimeout(() => setImmediate(resolve), LAST_OUTPUT_MS)));
  return Promise.race([streams, late]).finally(() => clearTimeout(timer));
}

/** `words` are the command and its own flags. `afterwards` comes before any error is thrown. */
export async function runProgram(
  client: ClientOptions,
  words: readonly ["run" | "exec", ...string[]],
  id: string,
  options: ProgramOptions,
  afterwards?: (call: Call) => Promise<void>,
): Promise<Result> {
  const { command, stdin, signal, maxOutputBytes = DEFAULT_MAX_OUTPUT_BYTES } = options;
  if (!Array.isArray(command) || command.length === 0) throw usage("command: expected an array with a program in it");
  if (!(maxOutputBytes >= 0)) throw usage("maxOutputBytes: expected a number from 0");
  const { args: processArgs, document } = describeProcess(options);
  const args = [...words, ...processArgs, ...flags({ report: CONTROL_PATH, "caller-fd": CONTROL_FD }), "--", id];
  // `exec` drops one `--` after the ID, so that a program can have that name.
  const call = new Call(client, [...args, ...(words[0] === "exec" ? ["--"] : []), ...command], {
    stdio: ["ignore", "pipe", "pipe"],
    stdin,
    document,
    signal,
    watchesCaller: true,
  });

  const streams = [call.stdout, call.stderr];
  const captures = [options.onStdout, options.onStderr].map((callback, index) => {
    const capture = new Capture(Math.floor(maxOutputBytes));
    streams[index]?.on(
      "data",
      (chunk: Buffer) => (capture.add(chunk), callback && call.guarding(() => callback(chunk))),
    );
    return capture;
  });
  const allRead = Promise.all(streams.map(closed));
  await call.ended;
  await (words[0] === "exec" || !call.report ? awaitLastOutput(allRead) : allRead);
  // A daemon would die of SIGPIPE if its output were no longer read.
  for (const stream of streams) (stream?.removeAllListeners("data").resume() as Socket | undefined)?.unref?.();

  await afterwards?.(call);
  call.check(call.report !== undefined);
  const [stdout, stderr] = captures as [Capture, Capture];
  return {
    ...call.report!,
    stdout: stdout.text,
    stderr: stderr.text,
    truncated: stdout.isTruncated || stderr.isTruncated,
  };
}
