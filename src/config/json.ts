/** Turns the bytes of a config file into a value. */
import { BuncError } from "../errors.ts";
import { findExcess } from "./json-bounds.ts";
import defer * as syntax from "./json-syntax.ts";

function malformed(message: string): BuncError {
  return new BuncError("invalid-config", message);
}

/** JSON starts with ASCII, so UTF-16 shows in the first two bytes with or without a byte-order mark. */
function encodingOf(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  const [first, second] = [bytes[0], bytes[1]];
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

function decode(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes) as Bun.Encoding;
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const text = syntax.validStart(bytes, encoding);
    const cause = `the text is not valid ${encoding.toUpperCase()}; save the file as UTF-8`;
    throw malformed(syntax.locate(text, text.length, cause));
  }
}

/** `JSON.parse` rounds integers above 2^53. Their digits are still in the source. */
function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  const isRounded = typeof value === "number" && !Number.isSafeInteger(value);
  return isRounded && /^-?\d{1,20}$/.test(context?.source ?? "") ? BigInt(context!.source!) : value;
}

export function parseJson(bytes: Uint8Array): unknown {
  return parseJsonText(decode(bytes));
}

export function parseJsonText(text: string): unknown {
  const excess = findExcess(text);
  if (excess) throw malformed(syntax.locate(text, excess.at, excess.cause));
  try {
    return /\d{16}/.test(text) ? JSON.parse(text, keepDigits) : JSON.parse(text);
  } catch {
    // The parser's own message has no position, and may quote a secret.
    throw malformed(syntax.findSyntaxError(text) ?? "it is not valid JSON");
  }
}

/** JSON in which a bigint is written with all its digits. */
export function formatJson(value: unknown, indent?: number): string {
  return JSON.stringify(
    value,
    (_key, item: unknown) => (typeof item === "bigint" ? JSON.rawJSON(String(item)) : item),
    indent,
  );
}
