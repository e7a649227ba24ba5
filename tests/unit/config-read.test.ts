import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { defaultConfig } from "../../src/config/default.ts";
import { configProblems } from "../../src/config/rules.ts";
import { BuncError } from "../../src/errors.ts";
import { configWith, planOf, readConfig, U64_MAX, validConfig } from "../support/configs.ts";
import { forAll } from "../support/generated.ts";
import { toJson } from "../support/sandbox.ts";

const DICTIONARIES = ["annotations", "sysctl", "timeOffsets"];

/** Rewrites the entries of every object whose keys are the spec's. */
function rewriteFields(value, rewrite, key = "") {
  if (Array.isArray(value)) return value.map((item) => rewriteFields(item, rewrite));
  if (typeof value !== "object" || DICTIONARIES.includes(key)) return value;
  return Object.fromEntries(rewrite(Object.entries(value).map(([k, item]) => [k, rewriteFields(item, rewrite, k)])));
}

test("the default configs and the generated ones have no problem", async () => {
  for (const user of [undefined, { uid: 1000, gid: 1000 }]) {
    expect(configProblems(readConfig(defaultConfig(true, user)))).toEqual([]);
  }
  await forAll(validConfig, (document) => expect(configProblems(readConfig(document))).toEqual([]), 100);
});

test("64-bit integers keep every digit", async () => {
  const nearRounding = fc.bigInt(2n ** 53n - 3n, 2n ** 53n + 3n);
  await forAll(fc.oneof(fc.bigInt(0n, U64_MAX), nearRounding), (value) => {
    const secs = -(value / 2n) - 1n;
    const { process, linux } = readConfig(
      configWith({
        "process.rlimits": [{ type: "RLIMIT_AS", soft: value, hard: value }],
        "process.env": [`DIGITS=${value}`],
        "linux.timeOffsets.boottime.secs": secs,
      }),
    );
    expect([process.rlimits[0].hard, linux.timeOffsets.boottime.secs]).toEqual([value, secs]);
    expect(process.env).toEqual([`DIGITS=${value}`]);
  });
});

test.each([
  ["process.user.uid", "1000", "process.user.uid: expected a whole number from 0 to 4294967294, found a string"],
  ["process.user.uid", 2 ** 32 - 1, "process.user.uid: expected a whole number from 0 to 4294967294, found 4294967295"],
  ["process.user.gid", 1.5, "process.user.gid: expected a whole number from 0 to 4294967294, found 1.5"],
  ["linux.resources.cpu.shares", U64_MAX + 1n, `cpu.shares: expected a whole number from 0 to ${U64_MAX}, found 1844`],
  ["linux.resources.cpu.shares", 1e21, "cpu.shares: expected a whole number"],
  ["linux.resources.cpu.shares", 18_446_744_073_709_552_000n, "may have rounded it"],
  ["linux.resources.cpu.shares", JSON.rawJSON("1e+18"), "found one with a point or an exponent"],
  ["linux.mountLabel", 'a",size=1,x="', "is not an SELinux label"],
  ["linux.resources.memory.limit", -2, "memory.limit: expected a whole number from -1 to"],
  ["process.terminal", "true", "process.terminal: expected true or false, found a string"],
  ["process.args", "sh -c true", "process.args: expected an array, found a string"],
  ["process.args", [], "process.args: must name a program"],
  ["process.env", ["A=1", null], "process.env[1]: expected a string, found null"],
  ["process.args", ["a\0b"], "process.args[0]: contains a NUL character"],
  ["process.cwd", "/\ud800", "process.cwd: is not valid Unicode"],
  ["process.cwd", undefined, "process.cwd: is required"],
  ["process.cwd", "tmp", 'process.cwd: "tmp" is not an absolute path'],
  ["linux.namespaces.1.type", "net", "linux.namespaces[1].type: expected one of cgroup, ipc, mount, network,"],
  [
    "linux.sysctl",
    { "net.core.somaxconn": 9 },
    'linux.sysctl["net.core.somaxconn"]: expected a string, found a number',
  ],
  ["linux.resources.unified", { "../x.y": "1" }, '"../x.y" is not a cgroup file name'],
  ["linux", [], "linux: expected an object, found an array"],
  ["ociVersion", 1, "ociVersion: expected a string, found a number"],
])("%s with the value %p is refused, by field and cause", (path, value, message) => {
  expect(() => readConfig(configWith({ [path]: value }))).toThrow(message);
});

test("a byte-order mark, UTF-16 and CRLF change nothing", async () => {
  const check = (document) => {
    const text = toJson(document).replaceAll("\n", "\r\n");
    const expected = readConfig(document);
    for (const marked of [text, `\ufeff${text}`]) {
      const forms = [Buffer.from(marked), Buffer.from(marked, "utf16le"), Buffer.from(marked, "utf16le").swap16()];
      for (const bytes of forms) expect(readConfig(bytes)).toEqual(expected);
    }
  };
  await forAll(validConfig, check, 30);
});

test("the case of a key, an unknown key, and null for what is optional change nothing", async () => {
  const nulls = ["umask", "env", "hooks", "mounts", "user", "readonly", "seccomp"].map((key) => [key, null]);
  const check = (document) => {
    const expected = readConfig(document);
    const upperCased = rewriteFields(document, (entries) => entries.map(([key, item]) => [key.toUpperCase(), item]));
    const padded = rewriteFields(document, (entries) => [
      ...nulls,
      ["__proto__", { cwd: 1 }],
      ["new", [1]],
      ...entries,
    ]);
    expect(readConfig(upperCased)).toEqual(expected);
    expect(readConfig(padded)).toEqual(expected);
  };
  await forAll(validConfig, check, 50);
});

test("an annotation may have any name, even one that JavaScript objects have", () => {
  const entries = ["__proto__", "constructor", "A", "a"].map((key) => [key, key]);
  const { annotations } = readConfig(configWith({ annotations: Object.fromEntries(entries) }));
  expect(Object.entries(annotations)).toEqual(entries);
});

test("whatever value stands in any field, the config is refused by name or can be planned", async () => {
  const places = (object) =>
    Object.entries(object).flatMap(([key, item]) => [[object, key], ...(typeof item === "object" ? places(item) : [])]);
  const odd = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom(undefined, "", "/", -1, 0, [], {}, 2n ** 64n));
  const check = ([original, position, value]) => {
    const document = structuredClone(original);
    const all = places(document);
    const [object, key] = all[position % all.length];
    object[key] = value;
    try {
      if (configProblems(readConfig(document)).every(({ warning }) => warning)) planOf(document);
    } catch (error) {
      expect(error).toBeInstanceOf(BuncError);
      expect(error.message).toMatch(/^config\.json: \w[^\n]*: [^\n]+$/);
    }
  };
  await forAll(fc.tuple(validConfig, fc.noBias(fc.nat()), odd), check, 300);
});
