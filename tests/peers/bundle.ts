/** The files and mounts that a scenario starts from. Each runtime gets them afresh, at the same path. */
import { dlopen } from "bun:ffi";
import * as fs from "node:fs";
import { toJson } from "../support/sandbox.ts";
import { PROBE } from "./host.ts";

const { symbols: libc } = dlopen("libc.so.6", {
  mount: { args: ["ptr", "ptr", "ptr", "u64", "ptr"], returns: "i32" },
  umount2: { args: ["ptr", "i32"], returns: "i32" },
  mknod: { args: ["ptr", "u32", "u64"], returns: "i32" },
});

const text = (value) => Buffer.from(`${value}\0`);
const MS = { RDONLY: 1, NOSUID: 2, NODEV: 4, NOEXEC: 8, REMOUNT: 32, NOATIME: 1024, BIND: 4096, PRIVATE: 1 << 18 };
const [CHARACTER, BLOCK, MNT_DETACH] = [0o020000, 0o060000, 2];

function mount(path, flags, type = "tmpfs") {
  if (libc.mount(text(type), text(path), text(type), flags, text("mode=755")) !== 0) throw new Error(`mount ${path}`);
}

/** Majors 60 and 61 are set aside for local use, and the probe opens no node. */
const NODES = {
  a: [CHARACTER, 60, 1],
  b: [CHARACTER, 60, 2],
  c: [CHARACTER, 61, 1],
  d: [BLOCK, 60, 1],
  tun: [CHARACTER, 10, 200],
};

/** The host's directories that a mount may have as its source, with the flags of the mount that each is on. */
export const VOLUMES = {
  plain: undefined,
  nested: undefined,
  private: 0,
  restricted: MS.NOSUID | MS.NODEV | MS.NOEXEC,
  noatime: MS.NOATIME,
  readonly: 0,
};

export class Bundle {
  /** `owner` is the host's id for the root of the container. */
  constructor({ directory, owner, config, volumes, documents, rootIsMount }) {
    this.directory = directory;
    this.owner = owner;
    fs.mkdirSync(directory, { recursive: true });
    mount(directory, 0);
    fs.chownSync(directory, owner, owner);
    this.#directory("rootfs");
    if (rootIsMount) mount(`${directory}/rootfs`, 0);
    this.#makeRoot();
    this.#file("hooks.log", "", 0o666);
    this.#file("host-file", "from the host\n");
    this.#link("host-link", "host-file");
    fs.symlinkSync(PROBE, `${directory}/hook`);
    for (const name of volumes) this.#makeVolume(name);
    for (const [name, document] of Object.entries({ "config.json": config, ...documents }))
      this.#file(name, toJson(document));
  }

  #own(path, mode) {
    fs.lchownSync(`${this.directory}/${path}`, this.owner, this.owner);
    if (mode !== undefined) fs.chmodSync(`${this.directory}/${path}`, mode);
  }

  #directory(path, mode = 0o755) {
    fs.mkdirSync(`${this.directory}/${path}`);
    this.#own(path, mode);
  }

  #file(path, content, mode = 0o644) {
    fs.writeFileSync(`${this.directory}/${path}`, content);
    this.#own(path, mode);
  }

  #link(path, target) {
    fs.symlinkSync(target, `${this.directory}/${path}`);
    this.#own(path);
  }

  #node(path, [type, major, minor]) {
    if (libc.mknod(text(`${this.directory}/${path}`), type, (major << 8) | minor) !== 0)
      throw new Error(`mknod ${path}`);
    this.#own(path, 0o666);
  }

  #makeRoot() {
    this.#own("rootfs");
    for (const path of ["/bin", "/dev", "/etc", "/nodes", "/proc", "/secret", "/sys", "/var"])
      this.#directory(`rootfs${path}`);
    this.#directory("rootfs/tmp", 0o1777);
    this.#directory("rootfs/run", 0o750);
    this.#directory("rootfs/run/lock", 0o700);
    this.#file("rootfs/run/old", "kept by tmpcopyup\n", 0o640);
    this.#link("rootfs/run/link", "old");
    this.#link("rootfs/var/run", "../run");
    this.#link("rootfs/dangling", "/made/here");
    this.#file("rootfs/bin/probe", (Bundle.probe ??= fs.readFileSync(PROBE)), 0o755);
    this.#file("rootfs/bin/text", "no interpreter line\n", 0o755);
    this.#file("rootfs/etc/passwd", "root:x:0:0::/root:/bin/sh\nuser:x:1000:1000::/home/user:/bin/sh\n");
    this.#file("rootfs/etc/group", "root:x:0:\nextra:x:2000:user\n");
    this.#file("rootfs/secret/key", "key\n");
    this.#link("rootfs/etc/key", "../secret/key");
    for (const [name, node] of Object.entries(NODES)) this.#node(`rootfs/nodes/${name}`, node);
  }

  #makeVolume(name) {
    const path = `${this.directory}/${name}`;
    this.#directory(name);
    if (name === "dev") {
      this.#node("dev/null", [CHARACTER, 1, 3]);
      return this.#link("dev/ptmx", "pts/ptmx");
    }
    if (VOLUMES[name] !== undefined) mount(path, VOLUMES[name]);
    this.#own(name, 0o777);
    this.#directory(`${name}/sub`);
    this.#file(`${name}/file`, "in a volume\n", 0o666);
    if (name === "nested") mount(`${path}/sub`, MS.NOSUID);
    if (name === "private") mount(path, MS.PRIVATE);
    if (name === "readonly") mount(path, MS.REMOUNT | MS.BIND | MS.RDONLY);
  }

  /** The mounts that the caller sees in it. */
  mounts() {
    const points = fs
      .readFileSync("/proc/self/mountinfo", "utf8")
      .split("\n")
      .map((line) => line.split(" ")[4]);
    return points
      .filter((point) => point?.startsWith(`${this.directory}/`))
      .map((point) => point.slice(this.directory.length));
  }

  /** All of it is on one tmpfs, so no file is removed, and nothing can be reached through a mount that is left. */
  [Symbol.dispose]() {
    while (libc.umount2(text(this.directory), MNT_DETACH) === 0);
    fs.rmdirSync(this.directory);
  }
}
