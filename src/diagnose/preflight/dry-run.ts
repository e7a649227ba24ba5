/** Running a step of `create` that changes nothing, to collect what it would complain of. */
import type { Problem, Review } from "../../config/problem.ts";
import { BuncError, type Log } from "../../errors.ts";
import { SystemError } from "../../linux/syscall.ts";

/** Most messages start with their field, such as `linux.resources.unified["io.max"]: `. */
function split(message: string, fallback: string): Pick<Problem, "path" | "message"> {
  const field = /^((?:root|process|linux|mounts|annotations)(?:\.\w+|\[\d+\]|\["(?:[^"\\]|\\.)*"\])*):? /.exec(message);
  return field ? { path: field[1]!, message: message.slice(field[0].length) } : { path: fallback, message };
}

/** `path` is for what names no field of its own. Returns `undefined` if the step failed, or could not be tried. */
export function dryRun<T>(review: Review, path: string, step: (log: Log) => T): T | undefined {
  const log: Log = {
    warn: (message) => void review.problems.push({ ...split(message, path), warning: true }),
    debug: () => {},
    flush: () => {},
  };
  let result: T | undefined;
  try {
    review.rule(() => (result = step(log)));
  } catch (error) {
    if (!(error instanceof BuncError || error instanceof SystemError)) throw error;
    review.problems.push({ ...split(error.message, path), code: error instanceof BuncError ? error.code : "system" });
  }
  return result;
}
