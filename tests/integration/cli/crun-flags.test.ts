/** The parts of crun's command line that runc's lacks. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { openDirectory } from "../../../src/linux/files.ts";
import { isReadable } from "../../../src/linux/poll.ts";
import { bind, SocketType } from "../../../src/linux/socket.ts";
import { CgroupSandbox, shell } from "../../support/cgroups.ts";
import { eventually, hasSystemd, inGuest, testIf } from "../../support/host.ts";
import { Sandbox, toJson } from "../../support/sandbox.ts";

test("--config names another config, from the working directory, and exec starts from that", () => {
  using box = new Sandbox();
  box.write("other.json", toJson({ ...box.config, hostname: "other" }));
  box.create("--config", "other.json", "--no-subreaper");
  expect(box.ok("exec", box.id, "hostname")).toBe("other\n");
  box.ok("delete", "--force", box.id);
  expect(box.ok(...box.launchArgs("run", "-f", "other.json"), "--", "hostname")).toBe("other\n");
  expect(box.refused("--config", "absent.json")).toBe("bunc: --config: open absent.json: no such file or directory");
});

test("spec --file writes that file, from the bundle, and replaces it", () => {
  using box = new Sandbox();
  box.write(`${box.bundle}/other.json`, "x".repeat(10_000));
  box.ok("spec", "--bundle", box.bundle, "--file", "other.json");
  expect(JSON.parse(fs.readFileSync(`${box.bundle}/other.json`, "utf8")).root.path).toBe("rootfs");
  expect(fs.existsSync(`${box.bundle}/config.json`)).toBe(false);
  expect(box.fails("spec", "--file", "absent/config.json")).toContain("--file: ");
});

test.each([
  [
    "journald:name",
    "/run/systemd/journal",
    "socket",
    /^PRIORITY=3\nSYSLOG_IDENTIFIER=name\nMESSAGE=container does not exist: a\nBUNC_CODE=not-found\n$/,
  ],
  ["syslog:name", "/dev", "log", /^<11>name\[\d+\]: container does not exist: a$/],
])(
  "--log %s sends an error to that daemon and to stderr, and only warns if there is none",
  (log, directory, name, record) => {
    using box = new CgroupSandbox();
    fs.mkdirSync(box.path("sockets"));
    box.mountFirst(`mount -t tmpfs none /run; mount --mkdir --bind ${box.path("sockets")} ${directory}`);
    expect(box.bunc("--log", log, "features")).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/^bunc: warning: --log: connect /),
    });

    using sockets = openDirectory(box.path("sockets"));
    using daemon = bind(sockets, name, SocketType.DATAGRAM);
    expect(box.fails("--log", log, "state", "a")).toBe("bunc: container does not exist: a");
    const buffer = Buffer.alloc(4096);
    expect(isReadable(daemon, 0) && buffer.toString("utf8", 0, daemon.read(buffer))).toMatch(record);
  },
);

test("--log file:PATH is that file", () => {
  using box = new Sandbox();
  box.fails("--log", `file:${box.path("log")}`, "state", "a");
  expect(fs.readFileSync(box.path("log"), "utf8")).toContain("does not exist");
});

testIf(inGuest && hasSystemd, "the guest")("a real journal has the records of both kinds", async () => {
  using box = new Sandbox();
  for (const kind of ["journald", "syslog"]) box.fails("--log", `${kind}:${box.id}`, "state", kind);
  const journal = () => shell('journalctl --output cat --priority err --identifier "$1"', box.id).split("\n").sort();
  await eventually(() => journal().length === 2);
  expect(journal()).toEqual(["container does not exist: journald", "container does not exist: syslog"]);
});
