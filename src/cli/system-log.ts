/** `--log journald:ID` and `--log syslog:ID`. */
import type { ErrorCode } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { connect, SocketType, trySend } from "../linux/socket.ts";
import { syscall, SystemError } from "../linux/syscall.ts";
import { encodeText } from "../linux/text.ts";

const SOCKETS = { journald: "/run/systemd/journal/socket", syslog: "/dev/log" } as const;
const PRIORITIES = { error: 3, warning: 4, debug: 7 } as const;
const FACILITY_USER = 8;

export type SystemLogKind = keyof typeof SOCKETS;

export class SystemLog {
  readonly #kind: SystemLogKind;
  readonly #identifier: string;
  readonly #socket: Fd;

  constructor(kind: SystemLogKind, identifier: string) {
    this.#kind = kind;
    this.#identifier = identifier.replace(/\s/g, "_") || "bunc";
    this.#socket = connect(SOCKETS[kind], SocketType.DATAGRAM);
  }

  /** Returns false if the daemon does not take the record now. */
  write(level: keyof typeof PRIORITIES, line: string, code?: ErrorCode): boolean {
    const fields = { PRIORITY: PRIORITIES[level], SYSLOG_IDENTIFIER: this.#identifier, MESSAGE: line, BUNC_CODE: code };
    const record =
      this.#kind === "syslog"
        ? `<${FACILITY_USER + fields.PRIORITY}>${this.#identifier}[${syscall("getpid")}]: ${line}`
        : Object.entries(fields)
            .map(([name, value]) => (value === undefined ? "" : `${name}=${value}\n`))
            .join("");
    try {
      return trySend(this.#socket, encodeText(record)) > 0;
    } catch (error) {
      if (error instanceof SystemError) return false;
      throw error;
    }
  }
}
