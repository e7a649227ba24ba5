/** The runtimes under test, and bundles for them to run. */
import * as fs from "node:fs";
import { resolve } from "node:path";
import type { Fd } from "../../src/linux/fd.ts";
import { O, open } from "../../src/linux/files.ts";
import { describeExit, type Exit } from "../../src/linux/process.ts";
import { spawn } from "../../src/linux/spawn.ts";
import { reap } from "./children.ts";

export interface BenchConfig {
  root: { path: string };
  process: { terminal: boolean; args: string[]; capabilities: { bounding: string[] } };
  mounts: object[];
  linux: { seccomp?: object; resources: object };
}

const nothing = open("/dev/null", O.RDWR);

export class Runtime {
  readonly name: string;
  readonly path: string;
  readonly #root: string;
  readonly #errors: Fd;
  #containers = 0;

  constructor(name: string, path: string, root: string) {
    this.name = name;
    this.path = path;
    this.#root = root;
    this.#errors = open(`${root}.errors`, O.WRONLY | O.CREAT | O.APPEND, 0o600);
  }

  get version(): string {
    return /\d\S*/.exec(String(Bun.spawnSync([this.path, "--version"]).stdout))![0];
  }

  newId(): string {
    return `bench-${process.pid}-${this.name}-${this.#containers++}`;
  }

  commandLine(...args: string[]): string[] {
    return [this.path, "--root", this.#root, ...args];
  }

  /** By `posix_spawn` and a pidfd, which add next to nothing to the time. */
  #execute(args: string[]): Exit {
    const program = { path: this.path, args: this.commandLine(...args), env: ["PATH=/usr/sbin:/usr/bin"] };
    using child = spawn(
      program,
      [nothing, nothing, this.#errors].map((fd, number) => [fd, number]),
    );
    return reap(child.pid);
  }

  succeeds(...args: string[]): boolean {
    return this.#execute(args).code === 0;
  }

  call(...args: string[]): void {
    const exit = this.#execute(args);
    if (exit.code === 0) return;
    const said = fs.readFileSync(this.#errors.name, "utf8").slice(-500);
    throw new Error(`${this.commandLine(...args).join(" ")}: ${describeExit(exit)}\n${said}`);
  }
}

export class Rig {
  readonly scratch: string;
  readonly rootfs: string;
  readonly bunc: Runtime;
  /** bunc, runc, crun. */
  readonly runtimes: Runtime[];
  /** A compiled Bun program that makes one system call. */
  readonly floor: Runtime;
  #bundles = 0;

  constructor(scratch: string) {
    this.scratch = scratch;
    this.rootfs = `${scratch}/rootfs`;
    this.bunc = new Runtime("bunc", resolve("dist/bunc"), `${scratch}/bunc`);
    this.runtimes = [
      this.bunc,
      ...["runc", "crun"].map((name) => new Runtime(name, `/run/bunc-peers/bin/${name}`, `${scratch}/${name}`)),
    ];
    this.floor = new Runtime("floor", resolve(".cache/bench/floor"), `${scratch}/floor`);
    fs.mkdirSync(`${this.rootfs}/bin`, { recursive: true });
    fs.copyFileSync("/bin/busybox", `${this.rootfs}/bin/busybox`);
    for (const name of ["true", "echo", "sleep"]) fs.symlinkSync("busybox", `${this.rootfs}/bin/${name}`);
  }

  /** The default config, running /bin/true without a terminal. */
  bundle(change: (config: BenchConfig) => void = () => {}): string {
    const path = `${this.scratch}/bundle-${this.#bundles++}`;
    fs.mkdirSync(path);
    this.bunc.call("spec", "--bundle", path);
    const config = JSON.parse(fs.readFileSync(`${path}/config.json`, "utf8")) as BenchConfig;
    config.root.path = this.rootfs;
    Object.assign(config.process, { terminal: false, args: ["/bin/true"] });
    change(config);
    fs.writeFileSync(`${path}/config.json`, JSON.stringify(config));
    return path;
  }

  sleeper(): string {
    return this.bundle((config) => (config.process.args = ["/bin/sleep", "3600"]));
  }
}
