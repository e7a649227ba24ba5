import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { join } from "node:path";
import { frame, MAX_MESSAGE_BYTES } from "../../src/init/protocol.ts";
import { decodeRawText } from "../../src/linux/text.ts";
import { planChangeEntry, planCreateEntry, planExecEntry } from "../../src/plan/entry.ts";
import { withOverlay } from "../../src/plan/overlay.ts";
import { planProcess } from "../../src/plan/process.ts";
import { awkwardText, configWith, hostFacts, planOf, readConfig, V1_LAYOUT, validConfig } from "../support/configs.ts";
import { damaged, samples } from "../support/generated.ts";

const ECHO = process.env.BUNC_PROTOCOL_ECHO?.split(" ") ?? [join(import.meta.dir, "../../zig-out/bin/protocol-echo")];

/** Has the init's own types decode and encode each line. One that they refuse comes back as `null`. */
function echoLines(lines, encoding = "utf8") {
  const child = Bun.spawnSync(ECHO, { stdin: Buffer.from(lines.join("\n")) });
  expect({ status: child.exitCode, stderr: child.stderr.toString() }).toEqual({ status: 0, stderr: "" });
  const answers = child.stdout.toString(encoding).split("\n").slice(0, -1);
  expect(answers).toHaveLength(lines.length);
  return answers;
}

const requestLine = (request) => `{"request":${Buffer.from(frame(request).subarray(4))}}`;

function expectRoundTrip(lines) {
  echoLines(lines).forEach((answer, index) => expect(JSON.parse(answer)).toEqual(JSON.parse(lines[index])));
}

function changeFor({ rootfs, mounts, devices }) {
  const steps = [
    ...mounts.flatMap((mount) => [
      { mount },
      { unmount: { field: mount.field, path: mount.destination, root: { device: "1", inode: "2" } } },
    ]),
    ...withOverlay([], readConfig(configWith({})), { destination: "/", options: ["size=1"] }).map(({ plan }) => ({
      mount: plan,
    })),
    ...devices.flatMap((device) => [{ addDevice: { device, source: device.path } }, { removeDevice: device }]),
  ];
  return { hostPropagation: rootfs.hostPropagation, steps };
}

function requestsFor([document, hasExtras]) {
  const config = readConfig(document);
  const joined = hasExtras ? [{ type: "user", field: "linux.namespaces[0].path" }] : [];
  const extras = hasExtras && {
    cgroup: V1_LAYOUT,
    noPivot: { hidden: ["/proc"] },
    keyringFor: "c",
    existingTerminal: "/dev/pts/3",
    filter: { program: "BgAAAAAA/38=", flags: 4, cookie: "18446744073709551615" },
  };
  const requests = [
    { enter: planCreateEntry(config, "/bundle/rootfs", joined, hasExtras) },
    { fork: { intoDirectory: hasExtras } },
    { create: planOf(document, extras) },
    { proceed: {} },
    { start: {} },
    { enter: planChangeEntry(config, joined) },
    { change: changeFor(planOf(document, extras)) },
  ];
  if (!config.process) return requests;
  const exec = {
    chroot: hasExtras ? "/r" : undefined,
    process: {
      ...planProcess(config.process, config, hostFacts(extras)),
      subreaper: hasExtras,
      dieWithParent: !hasExtras,
      traced: { inspectable: hasExtras },
      supervised: hasExtras,
    },
  };
  return [...requests, { enter: { ...planExecEntry(config, config.process, joined), timed: hasExtras } }, { exec }];
}

const requestLines = async (count) =>
  (await samples(fc.tuple(validConfig, fc.boolean()), count)).flatMap(requestsFor).map(requestLine);

const count = fc.nat(0xffff_ffff);
const EVENTS = {
  mapIds: {},
  forked: { pid: count, inCgroup: fc.boolean(), killedPid: count },
  openSource: { mount: count },
  idmap: { mount: count },
  warning: { field: awkwardText, reason: awkwardText },
  terminal: { name: awkwardText },
  mounted: {},
  changed: { device: count.map(String), inode: count.map(String) },
  ready: {},
  listener: { fd: count },
  stderr: {},
  denials: {},
  trace: {},
  step: { name: awkwardText, microseconds: count },
  failed: { field: awkwardText, action: awkwardText, subject: awkwardText, errno: count, detail: awkwardText },
  hookFailed: { field: awkwardText, waitStatus: count, timedOut: fc.boolean(), output: awkwardText },
};

const eachEvent = fc.tuple(...Object.entries(EVENTS).map(([name, body]) => fc.record({ [name]: fc.record(body) })));
const eventLines = async (count) => (await samples(eachEvent, count)).flat().map((event) => JSON.stringify({ event }));

/** The names of the fields, and of the choices of a union, that the init's side of the protocol declares. */
async function declaredKeys() {
  const read = (name) => Bun.file(join(import.meta.dir, "../../zig-init", name)).text();
  const code = ((await read("plan.zig")) + (await read("protocol.zig"))).replace(/\/\/.*|pub fn.*/g, "");
  return [...code.matchAll(/(\w+): /g)].map(([, name]) => name.replace(/_(.)/g, (_, next) => next.toUpperCase()));
}

test("every plan and event reaches the other side as it was sent, and none of the init's fields goes unused", async () => {
  const lines = [...(await requestLines(150)), ...(await eventLines(10))];
  expectRoundTrip(lines);
  const sent = lines.join("");
  expect((await declaredKeys()).filter((key) => !sent.includes(`"${key}":`))).toEqual([]);
});

test("the front end knows the same events as the test sends", async () => {
  const source = await Bun.file(join(import.meta.dir, "../../src/init/protocol.ts")).text();
  const declared = [...source.match(/interface Events \{(.*?)\n\}/s)[1].matchAll(/^ {2}(\w+):/gm)];
  expect(declared.map(([, name]) => name)).toEqual(Object.keys(EVENTS));
});

test("values over 64 KiB arrive intact", () => {
  const long = 'é"\\\n'.repeat(50_000);
  const plan = planOf(configWith({ "process.args": ["sh", long], "process.env": [`A=${long}`] }));
  const { create } = JSON.parse(echoLines([requestLine({ create: plan })])[0]).request;
  expect([create.process.args.value[1], create.process.env[0]]).toEqual([long, `A=${long}`]);
});

test("an argument that is not UTF-8 arrives byte for byte", () => {
  const config = readConfig(configWith({}));
  const args = [decodeRawText(Buffer.from([0x61, 0xff, 0xc3, 0xa9]))];
  const line = requestLine({ exec: { process: planProcess({ ...config.process, args }, config, hostFacts()) } });
  expect(JSON.parse(echoLines([line], "latin1")[0]).request.exec.process.args.value).toEqual(["a\xff\xc3\xa9"]);
});

test("the init refuses a NUL in any string, an unknown field and a missing one", () => {
  const line = requestLine({ create: planOf(configWith({ hostname: "h" })) });
  const withNul = [...line.matchAll(/":\[?"/g)].map(({ 0: opening, index }) => {
    const at = index + opening.length;
    return `${line.slice(0, at)}\\u0000${line.slice(at)}`;
  });
  expect(withNul.length).toBeGreaterThan(50);
  const misfits = [line.replace('"umask"', '"extra":1,"umask"'), line.replace(/"umask":\d+,/, "")];
  expect(new Set(echoLines([...withNul, ...misfits]))).toEqual(new Set(["null"]));
});

test("a frame starts with its length in bytes, and one that the init would refuse is not sent", () => {
  const bytes = Buffer.from(frame({ exec: { chroot: "é".repeat(40_000) } }));
  expect(bytes.readUInt32LE(0)).toBe(bytes.length - 4);
  expect(() => frame({ exec: { chroot: "x".repeat(MAX_MESSAGE_BYTES) } })).toThrow("too large");
});

test("the init's decoder survives damaged messages, and takes only JSON that it can write back", async () => {
  const pieces = [
    ...'{}[]",:-.0\\ e',
    "null",
    "true",
    '""',
    "[]",
    "1e9",
    "256",
    "\\ud800",
    "9".repeat(20),
    "[".repeat(999),
  ];
  const originals = fc.constantFrom(...(await requestLines(10)).slice(0, 70), ...(await eventLines(1)).slice(0, 10));
  const all = (await samples(damaged(originals, pieces), 2000)).filter(Boolean);
  const accepted = [];
  for (let start = 0; start < all.length; start += 2000) {
    const lines = all.slice(start, start + 2000);
    echoLines(lines).forEach((answer, index) => answer !== "null" && accepted.push([lines[index], answer]));
  }
  expect(accepted.length).toBeWithin(20, all.length / 2);
  for (const [line] of accepted) JSON.parse(line);
  const answers = accepted.map(([, answer]) => answer);
  expect(echoLines(answers)).toEqual(answers);
});
