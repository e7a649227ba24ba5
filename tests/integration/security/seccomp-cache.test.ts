import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { openLibseccomp } from "../../../src/seccomp/compile.ts";
import { call, deny, ProbeSandbox } from "../../support/syscall-probe.ts";

const LIBRARY = fs.realpathSync(openLibseccomp().path);

class CacheSandbox extends ProbeSandbox {
  cache = join(this.stateRoot, "@seccomp");

  /** Expects a profile that answers with `errno` to be enforced, and returns where its program came from. */
  source(errno = 7) {
    this.config.linux.seccomp.syscalls = [deny("getuid", errno)];
    const { status, stdout, stderr } = this.call(["--debug", ...this.probing(call("getuid")).launchArgs("run")]);
    expect({ status, stdout }).toEqual({ status: 0, stdout: `errno ${errno}\n` });
    return /seccomp program: (compiling|found)/.exec(stderr)?.[1];
  }

  entries() {
    return fs.readdirSync(this.cache).map((name) => join(this.cache, name));
  }

  /** Has bunc, and nothing else, see `file` in the place of libseccomp. */
  replaceLibrary(file) {
    this.wrapper = [
      "unshare",
      "--mount",
      "sh",
      "-c",
      'mount --bind "$1" "$2" && shift 2 && exec "$@"',
      "sh",
      file,
      LIBRARY,
    ];
  }
}

test("a profile is compiled once, into a file that only its owner can reach, and a hit loads no library", () => {
  using box = new CacheSandbox();
  expect([box.source(7), box.source(8), box.source(7)]).toEqual(["compiling", "compiling", "found"]);
  expect([box.cache, ...box.entries()].map((path) => fs.statSync(path).mode & 0o777)).toEqual([0o700, 0o600, 0o600]);

  const loadsLibrary = () =>
    box
      .call(box.launchArgs("run"), { env: { LD_DEBUG: "files", LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH } })
      .stderr.includes("libseccomp");
  expect(loadsLibrary()).toBe(false);
  fs.rmSync(box.cache, { recursive: true });
  expect(loadsLibrary()).toBe(true);
});

test("an entry that is damaged, of another profile or open to another user is replaced", () => {
  using box = new CacheSandbox();
  box.source(8);
  const ofAnotherProfile = fs.readFileSync(box.entries()[0]);
  fs.rmSync(box.entries()[0]);
  box.source();
  const [entry] = box.entries();
  const intact = fs.readFileSync(entry, "utf8");
  const spoilers = {
    truncated: () => fs.truncateSync(entry, intact.length - 2),
    "changed program": () => fs.writeFileSync(entry, intact.replace("\nI", "\nJ")),
    "another profile": () => fs.writeFileSync(entry, ofAnotherProfile),
    "another owner": () => fs.chownSync(entry, 1000, 0),
    "writable by others": () => fs.chmodSync(entry, 0o620),
    link: () => {
      fs.renameSync(entry, box.path("moved"));
      fs.symlinkSync(box.path("moved"), entry);
    },
    FIFO: () => {
      fs.rmSync(entry);
      Bun.spawnSync(["mkfifo", "-m", "600", entry]);
    },
  };
  for (const [what, spoil] of Object.entries(spoilers)) {
    spoil();
    expect([what, box.source()]).toEqual([what, "compiling"]);
    expect(fs.lstatSync(entry)).toMatchObject({ uid: 0, mode: 0o100600 });
    expect(fs.readFileSync(entry, "utf8")).toBe(intact);
  }
});

test("a cache that is another user's, or cannot be written, is neither read nor written", () => {
  using box = new CacheSandbox();
  box.source(7);
  fs.chownSync(box.cache, 1000, 1000);
  expect([box.source(7), box.source(8)]).toEqual(["compiling", "compiling"]);
  expect(box.entries()).toHaveLength(1);

  fs.rmSync(box.cache, { recursive: true });
  fs.writeFileSync(box.cache, "in the way");
  expect(box.source()).toBe("compiling");
});

test("the cache holds at most 64 programs", () => {
  using box = new CacheSandbox();
  fs.mkdirSync(box.cache, { recursive: true, mode: 0o700 });
  for (let index = 0; index < 70; index++) fs.writeFileSync(join(box.cache, `old-${index}`), "");
  expect([box.source(), box.source()]).toEqual(["compiling", "found"]);
  expect(box.entries()).toHaveLength(64);
});

test("another libseccomp compiles afresh, and a missing one is an error that names the package", () => {
  using box = new CacheSandbox();
  box.source();
  box.replaceLibrary(box.write("copy.so", fs.readFileSync(LIBRARY)));
  expect([box.source(), box.source()]).toEqual(["compiling", "found"]);

  box.replaceLibrary(box.write("empty.so", ""));
  expect(box.refused()).toMatch(/linux.seccomp: needs libseccomp 2.5 or later \(the package libseccomp2/);
});
