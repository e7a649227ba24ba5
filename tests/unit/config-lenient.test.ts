import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { mappingsOf } from "../../src/config/mount-mappings.ts";
import { parsePartially } from "../../src/config/partial.ts";
import { BuncError } from "../../src/errors.ts";
import { configWith, readConfig, recordingLog, validConfig } from "../support/configs.ts";
import { forAll } from "../support/generated.ts";
import { toJson } from "../support/sandbox.ts";

const at = (config, path) => path.split(".").reduce((node, key) => node?.[key], config);
const rule = (access, allow = true) => ({ allow, type: "c", major: 1, access });
const ALLOW_ALL = { defaultAction: "SCMP_ACT_ALLOW" };

// The field, its value, what is read in its place, and whether that is warned of.
test.each([
  ["ociVersion", undefined, "1.3.0", false],
  ["ociVersion", "1.0", "1.3.0", false],
  ["root.path", "", ".", true],
  ["annotations", { title: null, constructor: "c" }, { title: "", constructor: "c" }, false],
  ["process.args", ["sh", null, "\ud800"], ["sh", "", "\ufffd"], true],
  ["process.user.umask", 0o1022, 0o22, true],
  ["process.consoleSize", { width: 65_616 }, { height: 0, width: 80 }, true],
  ["process.rlimits", [{ type: "RLIMIT_CORE" }], [{ type: "RLIMIT_CORE", soft: 0n, hard: 0n }], false],
  ["process.scheduler", { policy: "SCHED_IDLE", nice: 99 }, expect.objectContaining({ nice: 19 }), true],
  ["hooks.poststop", [{ path: "/h", timeout: 0 }], [{ path: "/h" }], false],
  ["linux.maskedPaths", ["a", "", null, "/b"], ["/a", "/b"], true],
  [
    "linux.devices",
    [
      { path: "", type: "p" },
      { path: "d", type: "p", uid: 2 ** 32 - 1 },
    ],
    [{ path: "/d", type: "p" }],
    true,
  ],
  ["linux.sysctl", { "net.a": null }, { "net.a": "" }, false],
  ["linux.netDevices", { eth0: null }, { eth0: {} }, false],
  ["linux.personality", { domain: "LINUX", flags: ["X"] }, { domain: "LINUX" }, true],
  [
    "linux.resources.devices",
    [rule("x"), rule("rwa"), { access: "r" }],
    [rule("rw"), { allow: false, access: "r" }],
    true,
  ],
  ["linux.seccomp", {}, undefined, true],
  [
    "linux.seccomp",
    { ...ALLOW_ALL, syscalls: [{ action: "SCMP_ACT_LOG" }] },
    expect.objectContaining({ syscalls: [{ action: "SCMP_ACT_LOG", names: [], args: [] }] }),
    false,
  ],
])("%s is read as runc reads it, and validate still finds the fault (%#)", (path, value, expected, isWarnedOf) => {
  const [document, log] = [configWith({ [path]: value }), recordingLog()];
  expect(at(readConfig(document, log), path)).toEqual(expected);
  expect(log.warnings.length > 0).toBe(isWarnedOf);
  expect(log.warnings.filter((warning) => !warning.startsWith(path))).toEqual([]);
  expect(parsePartially(JSON.parse(toJson(document))).problems).not.toEqual([]);
});

test.each([
  ["process.user.additionalGids", [null]],
  ["process.scheduler", { policy: "SCHED_OTHER", nice: 99 }],
  ["linux.maskedPaths", ["/\ud800"]],
  ["linux.resources.devices", [rule("RWM", false)]],
  ["linux.seccomp", { syscalls: [{ names: ["mount"], action: "SCMP_ACT_KILL" }] }],
])("%s stays an error where runc refuses it or a guess could confine less", (path, value) => {
  expect(() => readConfig(configWith({ [path]: value }))).toThrow(`config.json: ${path}`);
});

test("a repair reaches a key in any letter case, and a fault that has none is the one reported", () => {
  expect(readConfig({ ...configWith({}), linux: undefined, LINUX: { maskedpaths: ["a"] } }).linux.maskedPaths).toEqual([
    "/a",
  ]);
  expect(() => readConfig(configWith({ ociVersion: "", hostname: 7 }))).toThrow(
    "config.json: hostname: expected a string",
  );
});

test("bytes that are not UTF-8 are replaced in free text, and refused by line in a path", () => {
  const latin1 = (changes) =>
    Buffer.from(toJson(configWith(changes)).replace("@", "\xe9").replace("%", "\xc3\xa9"), "latin1");
  const { process, hostname } = readConfig(latin1({ "process.env": ["A=@"], hostname: "%" }));
  expect([process.env, hostname]).toEqual([["A=\ufffd"], "é"]);
  expect(() => readConfig(latin1({ "linux.maskedPaths": ["/@"] }))).toThrow(
    /line \d+, column \d+: the text is not valid UTF-8/,
  );
});

test("text after the JSON is passed over only if it cannot hold a setting", () => {
  const text = toJson(configWith({ hostname: 'a"}' }));
  for (const rest of ["}", ";\n", "\0\0\0"]) expect(readConfig(text + rest).hostname).toBe('a"}');
  expect(() => readConfig(`${text}, "linux": {}}`)).toThrow("there is text after the end");
});

test("whatever is put anywhere in a config, it is read or refused, and never an internal error", async () => {
  const places = (node) =>
    Object.entries(node).flatMap(([key, item]) => [[node, key], ...(typeof item === "object" ? places(item) : [])]);
  const edits = fc.array(
    fc.tuple(fc.noBias(fc.nat()), fc.constantFrom(null, undefined, "", "x", 0, 2 ** 32 - 1, [], {})),
    { maxLength: 5 },
  );
  await forAll(
    fc.tuple(validConfig, edits),
    ([original, changes]) => {
      const document = structuredClone(original);
      const all = places(document);
      for (const [position, value] of changes) all[position % all.length][0][all[position % all.length][1]] = value;
      try {
        expect(readConfig(document).ociVersion).toBeString();
      } catch (error) {
        expect(error).toBeInstanceOf(BuncError);
      }
    },
    500,
  );
});

test("the mappings in an idmap option are those of crun's manual", () => {
  const range = (containerID, hostID, size) => ({ containerID, hostID, size });
  const config = { linux: { uidMappings: [range(0, 0, 1), range(1, 2, 1000)], gidMappings: [] } };
  const parse = (option) => mappingsOf({ options: [option], uidMappings: [], gidMappings: [] }, config);
  expect(parse("idmap=uids=0-1-10#10-11-10;gids=0-100-10")).toEqual({
    uidMappings: [range(0, 1, 10), range(10, 11, 10)],
    gidMappings: [range(0, 100, 10)],
  });
  expect(parse("ridmap=uids=@1-3-10").uidMappings).toEqual([range(1, 4, 10)]);
  for (const option of ["uids=1-2", "ids=1-2-3", "gids=@1-3-10", "uids=@1-5000-1"])
    expect(parse(`idmap=${option}`)).toBeUndefined();
});
