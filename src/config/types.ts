/** The building blocks of the schemas. They read values as Go does, since engines write configs with Go. */
import * as v from "valibot";
import { quote } from "../errors.ts";
import { parseNumberList } from "../linux/process-attributes.ts";
import { LIMITS } from "./limits.ts";

/** A schema takes any value. `Written` is the type of those that are right, for programs that write a config. */
export type Schema<T, Written = T> = v.GenericSchema<Written, T>;

/** The other way to say 64 bits is a number, up to 2^53. */
type BigInteger = Schema<bigint, number | bigint>;

/** Names the kind of a value but not the value, which may be a secret. */
function kindOf(value: unknown): string {
  if (value === null) return "null";
  if (Array.isArray(value)) return "an array";
  if (typeof value === "object") return "an object";
  return typeof value === "bigint" ? "a number" : `a ${typeof value}`;
}

function expected(what: string): (issue: { input: unknown }) => string {
  return (issue) => `expected ${what}, found ${kindOf(issue.input)}`;
}

const plainObject = v.custom<Record<string, unknown>>(
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
  expected("an object"),
);

export const flag: Schema<boolean> = v.boolean(expected("true or false"));

function string(maxLength: number, allowsNul: boolean): Schema<string> {
  const faultOf = (value: unknown): string | undefined => {
    if (typeof value !== "string") return `expected a string, found ${kindOf(value)}`;
    if (value.length > maxLength) return `is longer than ${maxLength} characters`;
    if (!value.isWellFormed()) return "is not valid Unicode: it has half of a surrogate pair";
    return !allowsNul && value.includes("\0") ? "contains a NUL character" : undefined;
  };
  return v.custom<string>(
    (value) => faultOf(value) === undefined,
    ({ input }) => faultOf(input)!,
  );
}

/** A string that is only ever passed on as JSON. */
export const anyText: Schema<string> = string(Infinity, true);

/** A string that the kernel can take, of any length. */
export const longText: Schema<string> = string(Infinity, false);

/** A path or a name. */
export const text: Schema<string> = string(LIMITS.textLength, false);

/** A string that passes `test`. `what` completes the sentence "... is not". */
export function textThat(test: (value: string) => boolean, what: string): Schema<string> {
  return v.pipe(
    text,
    v.check(test, (issue) => `${quote(issue.input)} is not ${what}`),
  );
}

export const filledText: Schema<string> = v.pipe(text, v.nonEmpty("must not be empty"));
export const absolutePath: Schema<string> = textThat((path) => path.startsWith("/"), "an absolute path");
export const numberList: Schema<string> = v.pipe(
  longText,
  v.check(
    (list) => parseNumberList(list) !== undefined,
    (issue) => `${quote(issue.input)} is not a list such as "0-3,7", of numbers below 8192`,
  ),
);

function describeNumber(value: number | bigint, max: number | bigint): string {
  if (typeof value === "number" && Number.isInteger(value) && !Number.isSafeInteger(value) && value <= max) {
    return "one with a point or an exponent, which is not exact at this size: write out its digits";
  }
  const isRoundedMax = typeof value === "bigint" && value > max && Number(value) === Number(max);
  return isRoundedMax ? `${value}; a tool that reads numbers as floating point may have rounded it` : String(value);
}

function wholeNumber(min: number | bigint, max: number | bigint): Schema<number | bigint> {
  return v.custom<number | bigint>(
    (value) => {
      const isWhole = typeof value === "bigint" || (typeof value === "number" && Number.isSafeInteger(value));
      return isWhole && value >= min && value <= max;
    },
    ({ input }) => {
      const found = typeof input === "number" || typeof input === "bigint" ? describeNumber(input, max) : kindOf(input);
      return `expected a whole number from ${min} to ${max}, found ${found}`;
    },
  );
}

/** The bounds must be within 2^53, where the JSON reader gives numbers and not bigints. */
export function integer(min: number, max: number): Schema<number> {
  return wholeNumber(min, max) as Schema<number>;
}

export function bigInteger(min: bigint, max: bigint): BigInteger {
  return v.pipe(
    wholeNumber(min, max),
    v.transform((value) => BigInt(value)),
  );
}

export const uint16: Schema<number> = integer(0, 0xffff);
export const uint32: Schema<number> = integer(0, 0xffff_ffff);
export const int32: Schema<number> = integer(-0x8000_0000, 0x7fff_ffff);
export const uint64: BigInteger = bigInteger(0n, 0xffff_ffff_ffff_ffffn);
export const int64: BigInteger = bigInteger(-0x8000_0000_0000_0000n, 0x7fff_ffff_ffff_ffffn);

/** A user or group id. To the kernel, 2^32 - 1 means "leave it as it is", which here would mean root. */
export const identity: Schema<number> = integer(0, 0xffff_fffe);

export function oneOf<const T extends string>(names: readonly T[]): Schema<T> {
  return v.picklist(names, ({ input }) => {
    const found = typeof input === "string" ? quote(input) : kindOf(input);
    return `expected one of ${names.filter(Boolean).join(", ")}; found ${found}`;
  });
}

export function keyOf<T extends object>(table: T): Schema<keyof T & string> {
  return oneOf(Object.keys(table) as (keyof T & string)[]);
}

/** One of more than `limit` items is refused without a look at them. */
export function arrayOf<T, W>(item: Schema<T, W>, limit?: number): Schema<T[], W[]> {
  const array = v.array(item, expected("an array"));
  if (limit === undefined) return array;
  const withinLimit = v.custom<W[]>(
    (value) => !Array.isArray(value) || value.length <= limit,
    ({ input }) => `has ${(input as unknown[]).length} entries, and the limit is ${limit}`,
  );
  return v.pipe(withinLimit, array);
}

/** An array that is empty when absent. */
export function listOf<T, W>(item: Schema<T, W>, limit?: number): v.OptionalSchema<Schema<T[], W[]>, () => never[]> {
  return v.optional(arrayOf(item, limit), () => []);
}

/** An object with keys of the config's choosing. `v.record` would drop a key named `constructor`. */
export function dictionaryOf<T, W>(
  key: Schema<string>,
  value: Schema<T, W>,
): Schema<Record<string, T>, Record<string, W>> {
  return v.pipe(
    plainObject as Schema<Record<string, W>>,
    v.transform((object) => new Map(Object.entries(object))),
    v.map(key, value),
    v.transform((map) => Object.fromEntries(map)),
  );
}

type Fields<T extends v.ObjectEntries> = Schema<
  v.InferOutput<v.ObjectSchema<T, undefined>>,
  v.InferInput<v.ObjectSchema<T, undefined>>
>;

/** An object with known keys. A key matches in any letter case, `null` is absent, and unknown keys are ignored. */
export function fields<const T extends v.ObjectEntries>(entries: T): Fields<T> {
  const knownKey = (key: string): string | undefined =>
    Object.hasOwn(entries, key) ? key : Object.keys(entries).find((known) => known.toLowerCase() === key.toLowerCase());
  const normalise = (object: Record<string, unknown>): unknown => {
    const known: Record<string, unknown> = {};
    for (const key of Object.keys(object)) {
      const name = knownKey(key);
      if (name !== undefined && object[key] !== null) known[name] = object[key];
    }
    return known;
  };
  return v.pipe(plainObject, v.transform(normalise), v.object(entries, "is required") as v.GenericSchema) as Fields<T>;
}

/** An optional part whose schema is only built for a config that has it. */
export function section<T, W>(build: () => Schema<T, W>): v.OptionalSchema<Schema<T, W>, undefined> {
  return v.optional(v.lazy(build));
}
