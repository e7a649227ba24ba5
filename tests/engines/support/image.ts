import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { makeBusyboxRoot } from "../../support/sandbox.ts";
import { scratch } from "./program.ts";

export const IMAGE = "localhost/busybox:test";

/** The image's own command. As a pod's first process it must end on SIGTERM, which takes a handler. */
const SERVE = 'trap "echo stopping; exit 3" TERM; echo started; echo warning >&2; sleep 10000 & wait';

/** A file in the image that passes every check before `execve`, and the line that bunc has for it. */
export const UNEXECUTABLE = "/bin/no-interpreter";
export const EXPLANATION = `bunc: process.args[0]: exec ${UNEXECUTABLE}: exec format error (the file is no ELF program, and has no #! line)`;

/** Returns the path of an image in the format of `docker save`, which every engine can load. `fill` gets its root. */
export function makeImage(name, command, fill) {
  const directory = scratch("image");
  const tar = (...args) => execFileSync("tar", args, { cwd: directory });
  fs.mkdirSync(join(directory, "rootfs"));
  fill(join(directory, "rootfs"));
  tar("-cf", "layer.tar", "-C", "rootfs", ".");

  const digest = Bun.SHA256.hash(fs.readFileSync(join(directory, "layer.tar")), "hex");
  const config = {
    os: "linux",
    architecture: process.arch === "x64" ? "amd64" : process.arch,
    created: new Date().toISOString(),
    config: { Env: ["PATH=/bin"], Cmd: command },
    rootfs: { type: "layers", diff_ids: [`sha256:${digest}`] },
    history: [{ created: new Date().toISOString() }],
  };
  const manifest = [{ Config: "config.json", RepoTags: [name], Layers: ["layer.tar"] }];
  fs.writeFileSync(join(directory, "config.json"), JSON.stringify(config));
  fs.writeFileSync(join(directory, "manifest.json"), JSON.stringify(manifest));
  tar("-cf", "image.tar", "manifest.json", "config.json", "layer.tar");
  return join(directory, "image.tar");
}

let archive;

export function imageArchive() {
  return (archive ??= makeImage(IMAGE, ["sh", "-c", SERVE], (rootfs) => {
    makeBusyboxRoot(rootfs);
    fs.writeFileSync(join(rootfs, "etc/group"), "root:x:0:\nuser:x:1000:\n");
    fs.writeFileSync(join(rootfs, UNEXECUTABLE), "echo text\n", { mode: 0o755 });
  }));
}
