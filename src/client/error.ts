import type { ErrorCode } from "./types.ts";

/** bunc could not do what was asked. How a program in a container ends is never an error. */
export class BuncError extends Error {
  override readonly name = "BuncError";
  /** It is never renamed or given a new meaning, unlike the message. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}
