import { applying, BuncError, type ErrorCode } from "../../errors.ts";
import defer * as explanations from "./failure.ts";

/** Like `applying`, for an `action` that looks up `path` under `root`. The error says which directory is in the way. */
export function reaching<T>(field: string, root: string, path: string, action: () => T, code?: ErrorCode): T {
  try {
    return applying(field, action, code);
  } catch (error) {
    throw error instanceof BuncError ? explanations.explainedDenial(error, root, path) : error;
  }
}
