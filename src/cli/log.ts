import { BuncError, type ErrorCode, type Log, oneLine } from "../errors.ts";
import { type Fd, stderr } from "../linux/fd.ts";
import { O, openNamed } from "../linux/files.ts";
import { Output } from "../linux/output.ts";
import { SystemError } from "../linux/syscall.ts";
import { encodeText } from "../linux/text.ts";
import { timeSteps } from "../steps.ts";
import defer * as systemLogs from "./system-log.ts";
import type { SystemLog, SystemLogKind } from "./system-log.ts";

export const LOG_LEVELS = ["debug", "warning", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export interface LogSettings {
  /** A file, with or without `file:` before it, or `journald:ID` or `syslog:ID`. */
  path?: string;
  format: "text" | "json";
  level: LogLevel;
}

function codeOf(error: unknown): ErrorCode {
  if (error instanceof BuncError) return error.code;
  return error instanceof SystemError ? "system" : "internal";
}

/**
 * Warnings wait until `flush`. If the command fails first, the error is all that the log gets: Podman reads the whole
 * file as one JSON object, and conmon reads stderr only once. No method waits for the log's reader.
 */
export class Logger implements Log {
  #settings: LogSettings = { format: "text", level: "warning" };
  #file: Fd | undefined;
  #systemLog: SystemLog | undefined;
  #warnings: string[] = [];
  readonly #outputs = new Map<Fd, Output>();

  /** `mayLackFile`: if the file cannot be opened, or is a FIFO that nobody has open, warn and log to stderr. */
  configure(settings: LogSettings, mayLackFile: boolean): void {
    this.#settings = settings;
    const flags = O.WRONLY | O.CREAT | O.APPEND | O.NOCTTY | (mayLackFile ? O.NONBLOCK : 0);
    const [, kind = "file", name] = /^(?:(file|journald|syslog):)?(.*)$/s.exec(settings.path ?? "")!;
    try {
      if (kind !== "file") this.#systemLog = new systemLogs.SystemLog(kind as SystemLogKind, name!);
      else if (settings.path) this.#file = openNamed(name!, flags, 0o644);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      // crun runs whether or not such a daemon does.
      if (!mayLackFile && kind === "file") throw new BuncError("usage", `--log: ${error.message}`);
      this.#settings = { format: "text", level: settings.level };
      this.warn(`--log: ${error.message}`);
    }
    if (settings.level === "debug") timeSteps((message) => this.debug(message));
  }

  debug(message: string): void {
    if (this.#settings.level !== "debug" || this.#systemLog?.write("debug", oneLine(message))) return;
    this.#write(this.#file ?? stderr, this.#record("debug", message));
  }

  warn(message: string): void {
    if (this.#settings.level !== "error") this.#warnings.push(message);
  }

  flush(): void {
    for (const message of this.#warnings.splice(0)) {
      if (this.#systemLog?.write("warning", oneLine(message))) continue;
      this.#write(
        this.#file ?? stderr,
        this.#isPlain ? `bunc: warning: ${oneLine(message)}\n` : this.#record("warning", message),
      );
    }
  }

  error(error: unknown): void {
    const code = codeOf(error);
    const message = `${code === "internal" ? "internal error: " : ""}${error instanceof Error ? error.message : String(error)}`;
    this.#systemLog?.write("error", oneLine(message), code);
    if (!this.#isPlain) this.#write(this.#file ?? stderr, this.#record("error", message, code));
    if (this.#isPlain || this.#file) this.#write(stderr, `bunc: ${oneLine(message)}\n`);
    if (code === "internal" && error instanceof Error) this.debug(error.stack ?? "");
    for (const warning of this.#warnings.splice(0)) this.debug(warning);
  }

  get #isPlain(): boolean {
    return !this.#file && this.#settings.format === "text";
  }

  #record(level: LogLevel, message: string, code?: ErrorCode): string {
    const time = new Date().toISOString();
    if (this.#settings.format === "json") return `${JSON.stringify({ level, msg: message, time, code })}\n`;
    return `time="${time}" level=${level} msg="${oneLine(message.replace(/["\\]/g, "\\$&"))}"\n`;
  }

  /** A full disk or a closed pipe must not stop a container, and there is nowhere left to say so. */
  #write(destination: Fd, text: string): void {
    if (!this.#outputs.has(destination)) this.#outputs.set(destination, new Output(destination));
    this.#outputs.get(destination)!.write(encodeText(text));
  }
}
