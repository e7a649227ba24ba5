import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ERROR_CODES } from "../../src/errors.ts";
import { parseHeader } from "../../src/diagnose/explain/header.ts";
import { quoteName } from "../../src/diagnose/explain/view.ts";
import { elfFile, ENGINE_PHRASES } from "../support/elf.ts";
import { holds } from "../support/generated.ts";

const PROJECT = join(import.meta.dir, "../..");
const parse = (bytes) => parseHeader((offset, length) => Buffer.from(bytes).subarray(offset, offset + length));

const elfOptions = fc.record({
  machine: fc.nat(0xffff),
  loader: fc.option(fc.string({ minLength: 1 }), { nil: undefined }),
  is64: fc.boolean(),
  little: fc.boolean(),
});

test("the machine and the loader are read from ELF files of either width and byte order", async () => {
  const property = fc.property(elfOptions, (options) => {
    const { machine, loader } = options;
    expect(parse(elfFile(options))).toEqual({ kind: "elf", isProgram: true, machine, loader });
  });
  await holds(property);
});

test("a corrupt or truncated header costs a few bounded reads, and never an exception", async () => {
  const edits = fc.array(fc.tuple(fc.integer({ min: 4, max: 130 }), fc.oneof(fc.nat(255), fc.constantFrom(0, 255))));
  const corrupt = fc.tuple(elfOptions, edits, fc.nat(400)).map(([options, changes, length]) => {
    const bytes = elfFile(options);
    for (const [at, value] of changes) bytes[at] = value;
    return bytes.subarray(0, length);
  });
  const prefixed = fc
    .tuple(fc.constantFrom("", "#!", "\x7fELF\x01", "\x7fELF\x02"), fc.uint8Array({ maxLength: 400, size: "max" }))
    .map(([start, rest]) => Buffer.concat([Buffer.from(start), rest]));
  const property = fc.property(fc.oneof(corrupt, prefixed), (bytes) => {
    const lengths = [];
    const header = parseHeader((offset, length) => {
      expect(Number.isSafeInteger(offset) && offset >= 0).toBe(true);
      lengths.push(length);
      return bytes.subarray(offset, offset + length);
    });
    expect(lengths.length).toBeLessThanOrEqual(3);
    expect(Math.max(...lengths)).toBeLessThanOrEqual(65536);
    expect(header.loader ?? header.interpreter ?? "").not.toContain("\0");
  });
  await holds(property, 5000);
});

test.each([
  ["#!/bin/sh\necho", { kind: "script", interpreter: "/bin/sh" }],
  ["#! \t/usr/bin/env python3\r\n", { kind: "script", interpreter: "/usr/bin/env" }],
  ["#!/bin/sh\r\n", { kind: "script", interpreter: "/bin/sh\r" }],
  ["#!\n/bin/sh", { kind: "script", interpreter: "" }],
  ["\ufeff#!/bin/sh\n", { kind: "script-after-bom" }],
  ["MZ", { kind: "windows" }],
  ["\x7fELF", { kind: "damaged-elf" }],
  ["", { kind: "empty" }],
  ["echo", { kind: "other" }],
])("the header of %j", (text, header) => expect(parse(text)).toEqual(header));

test("a name from the image cannot put an engine's phrase into an error", () => {
  for (const phrase of ENGINE_PHRASES.source.split("|")) expect(quoteName(`/${phrase}`)).not.toMatch(ENGINE_PHRASES);
});

test("docs/errors.md lists exactly the error codes", () => {
  const section = readFileSync(join(PROJECT, "docs/errors.md"), "utf8")
    .split(/^## Codes$/m)[1]
    .split(/^## /m)[0];
  expect([...section.matchAll(/^\| `([a-z-]+)` /gm)].map(([, code]) => code)).toEqual([...ERROR_CODES]);
});
