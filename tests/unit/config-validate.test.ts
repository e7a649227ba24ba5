import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { parseJson } from "../../src/config/json.ts";
import { Review } from "../../src/config/problem.ts";
import { configProblems } from "../../src/config/rules.ts";
import { parsePartially } from "../../src/config/partial.ts";
import { checkValueTypos, closest, keyTypos } from "../../src/config/typos.ts";
import { isCovered, parseSubordinateIds } from "../../src/diagnose/preflight/subordinate-ids.ts";
import { configWith, readConfig, validConfig } from "../support/configs.ts";
import { forAll } from "../support/generated.ts";
import { toJson } from "../support/sandbox.ts";

const parsed = (document) => parseJson(Buffer.from(toJson(document)));

function faultyPaths(document) {
  const { config, problems } = parsePartially(parsed(document));
  return { schema: problems.map(({ path }) => path), rules: configProblems(config).map(({ path }) => path) };
}

test("rules are applied to the good fields beside those that fail the schema", () => {
  const config = configWith({
    "process.cwd": 1,
    "process.rlimits": [{ type: "NOFILE", soft: 2, hard: 1 }],
    "linux.namespaces.5.type": "pid",
    "linux.sysctl": { "vm.swappiness": 1, "": "2" },
    "mounts.0": "proc",
    "mounts.4": { destination: 1, options: ["bind"] },
  });
  expect(faultyPaths(config)).toEqual({
    schema: [
      "mounts[0]",
      "mounts[4].destination",
      "process.cwd",
      "process.rlimits[0].type",
      'linux.sysctl["vm.swappiness"]',
      'linux.sysctl[""]',
    ],
    rules: ["linux.namespaces[5].type", 'linux.sysctl["vm.swappiness"]', "mounts[4].source", "process.rlimits[0].soft"],
  });
});

test("no rule blames a good field for the fault of another", async () => {
  const places = (object) =>
    Object.entries(object).flatMap(([key, item]) => [[object, key], ...(typeof item === "object" ? places(item) : [])]);
  const check = ([original, positions]) => {
    const document = structuredClone(original);
    const all = places(document);
    // No field takes a fraction.
    for (const [object, key] of positions.map((position) => all[position % all.length])) object[key] = 0.5;
    expect(faultyPaths(document)).toEqual({ schema: expect.arrayContaining([expect.any(String)]), rules: [] });
  };
  await forAll(fc.tuple(validConfig, fc.array(fc.noBias(fc.nat()), { minLength: 1, maxLength: 4 })), check, 300);
});

test("a key that is misspelt or misplaced gets the right name, and one that is merely unknown gets none", () => {
  const config = configWith({
    "process.noNewPriviledges": true,
    "process.user.additional_gids": [],
    "process.user.username": "x",
    "mounts.1.option": [],
    "linux.timeOffsets.boottime.sec": 1,
    "linux.oomScoreAdj": 1,
    "linux.Resources.memroy": {},
    "linux.vendorExtension": { path: "x" },
    "root.readOnly": true,
    "annotations.hostnam": "x",
    windows: {},
  });
  expect(keyTypos(config).map(({ path, message }) => `${path} ${message.split("mean ")[1]}`)).toEqual([
    'process.user.additional_gids "additionalGids"?',
    'process.noNewPriviledges "noNewPrivileges"?',
    'mounts[1].option "options"?',
    'linux.timeOffsets["boottime"].sec "secs"?',
    "linux.oomScoreAdj process.oomScoreAdj?",
    'linux.resources.memroy "memory"?',
  ]);
});

function valueTypos(document) {
  const review = new Review();
  checkValueTypos(readConfig(document), review);
  return review.problems.map(({ message }) => message);
}

test("a capability or a mount flag that is nearly right gets the right name", () => {
  const config = configWith({
    "process.capabilities.bounding": ["net_admin", "CAP_SYS_PTARCE", "CAP_FROBNICATE"],
    "mounts.1.options": ["NOSUID", "noswap", "inode64", "node=1"],
    "mounts.4": { destination: "/x", type: "xfs", options: ["nouuid"] },
  });
  expect(valueTypos(config)).toEqual(
    ["CAP_NET_ADMIN", "CAP_SYS_PTRACE", "nosuid"].map((name) => `did you mean "${name}"?`),
  );
  expect(closest("gdi", ["uid", "gid"])).toBe("gid");
});

test("a valid config has no typo, and any JSON can be searched for one", async () => {
  await forAll(
    validConfig,
    (document) => expect([...keyTypos(parsed(document)), ...valueTypos(document)]).toEqual([]),
    50,
  );
  await forAll(fc.jsonValue(), (value) => expect(keyTypos({ linux: value, mounts: value })).toBeArray());
});

test("subordinate ids are the user's by name or number, and cover a range only without a gap", async () => {
  const text = "me:10:5\nother:15:5\n#me:20:5\n7:30:5\nme:40\n";
  expect(parseSubordinateIds(text, ["me", "7"])).toEqual([10, 30].map((start) => ({ start, size: 5 })));
  const range = fc.record({ start: fc.nat(12), size: fc.integer({ min: 1, max: 6 }) });
  const ids = ({ start, size }) => Array.from({ length: size }, (_, offset) => start + offset);
  await forAll(fc.tuple(range, fc.array(range, { maxLength: 5 })), ([wanted, given]) =>
    expect(isCovered(wanted, given)).toBe(ids(wanted).every((id) => given.flatMap(ids).includes(id))),
  );
});
