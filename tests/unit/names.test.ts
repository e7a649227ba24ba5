import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { constants } from "node:os";
import { posix } from "node:path";
import { parseDuration } from "../../src/cli/go-duration.ts";
import { oneLine } from "../../src/errors.ts";
import { cleanPath, isWithin, lastNameOf, parentOf } from "../../src/linux/paths.ts";
import { parseNumberList } from "../../src/linux/process-attributes.ts";
import { describeSignal, parseSignal } from "../../src/linux/signals.ts";
import { decodeRawText, toRawText } from "../../src/linux/text.ts";
import { isContainerId } from "../../src/state/id.ts";
import { forAll, textOf } from "../support/generated.ts";

test("a signal is known by number, or by name in any case with or without SIG", () => {
  for (const [name, number] of Object.entries(constants.signals)) {
    const spellings = [name, name.slice(3), name.toLowerCase(), String(number), describeSignal(number).split(" ")[0]];
    expect([name, ...new Set(spellings.map(parseSignal))]).toEqual([name, number]);
  }
  expect(["0", "64", "SIGRTMIN+3", "rtmax-1"].map(parseSignal)).toEqual([0, 64, 37, 63]);
});

test("anything else is no signal", () => {
  for (const text of ["", "SIG", "65", "-9", "9.0", "0x9", " 9", "RTMIN-1", "RTMAX+1", "constructor", "SIGSIGKILL"]) {
    expect([text, parseSignal(text)]).toEqual([text, undefined]);
  }
});

const path = textOf(["/", "/", ".", "..", "a", "ab", " ", "é\n"]);

test("a path is cleaned as it would resolve from the root", async () => {
  await forAll(path, (given) => {
    const clean = cleanPath(given);
    expect(clean).toBe(posix.resolve("/", given));
    expect([parentOf(clean), lastNameOf(clean)]).toEqual([posix.dirname(clean), posix.basename(clean)]);
  });
});

test("a path is within a directory only by whole names", async () => {
  await forAll(fc.tuple(path.map(cleanPath), path.map(cleanPath)), ([directory, other]) =>
    expect(isWithin(directory, other)).toBe(posix.relative(directory, other).split("/")[0] !== ".."),
  );
});

test("a list of CPUs gives each of them once", async () => {
  const ranges = fc.array(fc.tuple(fc.nat(40), fc.nat(5)));
  await forAll(ranges, (given) => {
    const text = given.map(([first, more]) => (more ? `${first}-${first + more}` : first)).join(", ");
    const expected = new Set(given.flatMap(([first, more]) => Array.from({ length: more + 1 }, (_, n) => first + n)));
    expect(parseNumberList(text).sort((a, b) => a - b)).toEqual([...expected].sort((a, b) => a - b));
  });
  expect(["3-1", "-1", "1-", "1 2", "0-8192", "1e3", "all"].filter(parseNumberList)).toEqual([]);
});

test("any text gives a signal, a duration and a list that are in range, or none", async () => {
  const check = (text) => {
    expect(parseSignal(text) ?? 0).toBeWithin(0, 65);
    expect(Math.abs(parseDuration(text) ?? 0)).toBeWithin(0, 2 ** 63 / 1e6 + 1);
    expect((parseNumberList(text) ?? []).every((number) => Number.isInteger(number) && number < 8192)).toBe(true);
  };
  await forAll(
    textOf([..."0169+-., smhe", "SIG", "RTMIN", "rtmax", "9".repeat(400), "__proto__"], { maxLength: 5 }),
    check,
    2000,
  );
});

test("an argument keeps its bytes, whether or not they are UTF-8", async () => {
  const bytes = fc.oneof(
    fc.uint8Array(),
    textOf([..."aé😀\ufffd\ufeff"]).map((text) => Buffer.from(text)),
  );
  await forAll(bytes, (given) => expect([...Buffer.from(toRawText(decodeRawText(given)))]).toEqual([...given]));
});

test("an ID is one plain file name", () => {
  expect(["a", "A_b+c.d-0", "...", "x".repeat(255)].every(isContainerId)).toBe(true);
  expect(["", ".", "..", "a/b", "a b", "a\n", "é", "a:b", "@a", "x".repeat(256)].filter(isContainerId)).toEqual([]);
});

test("text in a log or a table has no control character", async () => {
  await forAll(fc.string({ unit: "binary" }), (text) => expect(oneLine(text)).not.toMatch(/\p{Cc}/u));
  expect(oneLine("é\n\u001b[2J\u009b")).toBe("é\\n\\x1b[2J\\x9b");
  expect(oneLine("😀\u202e\u061c\u2028\udcff")).toBe("😀\\u202e\\u061c\\u2028\\xff");
});
