import { SystemError } from "./linux/syscall.ts";

/** What kind of thing went wrong. Callers may act on these, so a code is never renamed or given a new meaning. */
export const ERROR_CODES = [
  "usage",
  "invalid-config",
  "unsupported",
  "not-found",
  "already-exists",
  "wrong-state",
  "bad-state-file",
  "other-runtime",
  "setup-failed",
  "exec-failed",
  "hook-failed",
  "cgroup-failed",
  "seccomp-failed",
  "checkpoint-failed",
  "file-failed",
  "timeout",
  "status-unknown",
  "system",
  "internal",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

export class BuncError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Runs `action`. If a system call in it fails, the error names `field` as the setting that was being applied. */
export function applying<T>(field: string, action: () => T, code: ErrorCode = "setup-failed"): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof SystemError ? new BuncError(code, `${field}: ${error.message}`) : error;
  }
}

/** Text from outside, quoted and cut to a length that suits a one-line message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}...` : text);
}

/** Text from a config or an image must not break the line, or drive the terminal that shows it. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) => {
    if (character === "\n") return "\\n";
    // A lone surrogate stands for a byte that is not UTF-8.
    const code = character.charCodeAt(0) & (character.isWellFormed() ? 0xffff : 0xff);
    return code > 0xff ? `\\u${code.toString(16).padStart(4, "0")}` : `\\x${code.toString(16).padStart(2, "0")}`;
  });
}

/** Where the layers below the command line report what does not stop them. */
export interface Log {
  warn(message: string): void;
  debug(message: string): void;
  /** Writes the warnings so far. The container may print to the same stderr from now on. */
  flush(): void;
}
