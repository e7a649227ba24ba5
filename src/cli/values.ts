/** Parsers for the values that the flags of several commands take. */
import { InvalidArgumentError } from "commander";
import { BuncError, quote } from "../errors.ts";
import { isPassedOn } from "../linux/caller.ts";
import { cleanPath } from "../linux/paths.ts";
import { wholeNumber } from "./command.ts";

export const parseId = (text: string): number => wholeNumber(text, 0xffff_fffe);

export function parseUser(text: string): { uid: number; gid?: number } {
  const [, uid, gid] = /^(\d+)(?::(\d+))?$/.exec(text) ?? [];
  if (uid === undefined) throw new InvalidArgumentError("Expected UID or UID:GID, as numbers.");
  return { uid: parseId(uid), gid: gid === undefined ? undefined : parseId(gid) };
}

export function parseDirectory(path: string): string {
  if (path !== "" && !path.startsWith("/")) throw new InvalidArgumentError("Expected an absolute path.");
  return path;
}

/** commander's own error would print the entry, which may be a secret. */
export function parseVariable(entry: string): string {
  if (entry.indexOf("=") <= 0) throw new BuncError("usage", "--env: an entry is not of the form NAME=value");
  return entry;
}

export function parseSeconds(text: string): number {
  if (/^\d{1,9}(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a number of seconds, such as 30 or 0.5.");
}

/** The units are powers of 1024, however they are spelled. */
export function parseSize(text: string, expected: string = "a size such as 512m or 1.5g"): bigint {
  const [, whole, fraction = "", unit = ""] = /^(\d+)(?:\.(\d+))? ?(?:([kmgtp])i?)?b?$/i.exec(text) ?? [];
  if (whole === undefined) throw new InvalidArgumentError(`Expected ${expected}.`);
  const scale = 1024n ** BigInt(" kmgtp".indexOf(unit.toLowerCase() || " "));
  return (BigInt(whole + fraction) * scale) / 10n ** BigInt(fraction.length);
}

export function parseDescriptor(text: string): number {
  if (isPassedOn(wholeNumber(text))) return Number(text);
  throw new InvalidArgumentError("Expected the number of an open descriptor.");
}

/** The path of a file in a container. */
export function parseFilePath(text: string): string {
  if (text.startsWith("/") && cleanPath(text) !== "/") return cleanPath(text);
  throw new BuncError("usage", `${quote(text)} is not the absolute path of a file`);
}
