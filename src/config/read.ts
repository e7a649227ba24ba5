/** Reading a config, a process file or a resources file: bytes, then JSON, then the schema. */
import * as v from "valibot";
import { applying, BuncError, type Log } from "../errors.ts";
import { type Fd, stdin } from "../linux/fd.ts";
import { open, openNamed } from "../linux/files.ts";
import { parseJson } from "./json.ts";
import defer * as lenient from "./lenient.ts";
import { LIMITS } from "./limits.ts";
import { isFatal, type Problem, problemOf, warningOf } from "./problem.ts";
import type { Schema } from "./types.ts";

export function readDocument(source: Fd): Uint8Array {
  const bytes = source.readAll(LIMITS.documentBytes);
  if (bytes.length > LIMITS.documentBytes) {
    throw new BuncError("invalid-config", `${source.name}: it is larger than ${LIMITS.documentBytes >> 20} MiB`);
  }
  return bytes;
}

export function readDocumentAt(path: string, at?: Fd): Uint8Array {
  using file = at ? open(path, undefined, undefined, at) : openNamed(path);
  return readDocument(file);
}

/** Throws the first problem that is fatal, as `name: field: cause`. If there is none, logs the warnings. */
export function reportProblems(name: string, problems: readonly Problem[], log?: Log): void {
  const fatal = problems.find(isFatal);
  if (fatal) {
    throw new BuncError(fatal.code ?? "invalid-config", [name, fatal.path, fatal.message].filter(Boolean).join(": "));
  }
  for (const warning of problems.map(warningOf)) if (warning) log?.warn(warning);
}

/** The schemas are the spec's. A document that fails them gets a second reading, which takes what runc takes. */
export function parseDocument<T>(schema: Schema<T, unknown>, bytes: Uint8Array, name: string, log?: Log): T {
  try {
    const result = v.safeParse(schema, parseJson(bytes), { abortEarly: true });
    if (result.success) return result.output;
  } catch (error) {
    if (!(error instanceof BuncError)) throw error;
  }
  const { output, problems } = lenient.readLeniently(schema, bytes);
  reportProblems(name, problems, log);
  return output!;
}

/** Reads the file that `flag` names, or stdin if that is `-`. */
export function readFlagDocument<T>(schema: Schema<T, unknown>, flag: string, path: string, log: Log): T {
  const bytes = applying(flag, () => (path === "-" ? readDocument(stdin) : readDocumentAt(path)), "usage");
  return parseDocument(schema, bytes, path === "-" ? "stdin" : path, log);
}

export function checkDocument<T>(schema: Schema<T, unknown>, document: unknown, name: string): T {
  const result = v.safeParse(schema, document, { abortEarly: true });
  reportProblems(name, result.issues?.map(problemOf) ?? []);
  return result.output as T;
}
