import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { hasSystemd } from "../../support/host.ts";
import { BUNC, Sandbox } from "../../support/sandbox.ts";

const PROGRAMS = { podman: "podman", crio: "crio", containerd: "containerd", docker: "dockerd" };

const example = (name) =>
  fs
    .readFileSync(join(import.meta.dir, "../../../docs/examples", name), "utf8")
    .replace(/(SystemdCgroup"?(?::| =)) true/, `$1 ${hasSystemd}`);

/** What doctor says of `engine` when /etc has only `files`, in which /usr/bin/bunc stands for a link to bunc. */
function verdict(engine, files, version = "2.1.9") {
  using box = new Sandbox();
  box.write(`bin/${PROGRAMS[engine]}`, `#!/bin/sh\necho ${engine} example.com/${engine} v${version} 0\n`, 0o755);
  fs.mkdirSync(box.path("etc"));
  fs.mkdirSync(box.path("lib"));
  fs.symlinkSync(BUNC, box.path("lib/bunc"));
  for (const [path, text] of Object.entries(files)) {
    box.write(`etc/${path}`, text.replace("/usr/bin/bunc", box.path("lib/bunc")));
  }
  const script = `mount --bind etc /etc; exec env HOME=${box.directory} PATH=${box.path("bin")} "$@"`;
  box.wrapper = ["unshare", "--mount", "sh", "-ec", script, "sh"];
  const { ready, checks } = JSON.parse(box.ok("doctor", "--format", "json"));
  const { status, detail, advice } = checks.find(({ name }) => name === engine);
  expect([ready, advice === undefined]).toEqual([true, status === "ok"]);
  return `${status}: ${detail}${advice ? ` -> ${advice}` : ""}`;
}

describe("doctor says whether bunc would be used", () => {
  test("by Podman", () => {
    const dropIn = (text, name = "50-bunc.conf") =>
      verdict("podman", { [`containers/containers.conf.d/${name}`]: text });
    const text = example("podman/50-bunc.conf");
    expect(dropIn(text)).toBe("ok: uses bunc by default");
    expect(dropIn(text.replace('runtime = "bunc"', ""))).toBe("ok: uses bunc with --runtime bunc");
    expect(dropIn(text, "50-bunc.toml")).toMatch(/^missing: would not use bunc.* -> .*podman\/50-bunc.conf/);
    expect(dropIn(text.replace("[engine.runtimes]", "[runtimes]"))).toMatch(/^missing: .*\[engine.runtimes\] lacks/);
    expect(dropIn("[engine")).toMatch(/^missing: \/etc\/containers\/containers.conf.d\/50-bunc.conf:1: .* -> correct/);
    const overridden = {
      "containers/containers.conf": text,
      "containers/containers.conf.d/9.conf": 'engine.runtime = "crun"',
    };
    expect(verdict("podman", overridden)).toBe("ok: uses bunc with --runtime bunc");
  });

  test("by CRI-O", () => {
    const dropIn = (text) => verdict("crio", { "crio/crio.conf.d/50-bunc.conf": text });
    const text = example("crio/50-bunc.conf");
    expect(dropIn(text)).toBe("ok: uses bunc for the handler bunc");
    expect(dropIn(`crio.runtime.default_runtime = "bunc"\n${text}`)).toBe("ok: uses bunc by default");
    expect(verdict("crio", {})).toMatch(/^missing: would not use bunc/);
    expect(dropIn(text.replace("/usr/bin/bunc", "/absent/bunc"))).toContain("runs /absent/bunc, which does not exist");
    expect(dropIn(text.replace("/usr/bin/bunc", "/bin/sh"))).toContain("runs /bin/sh, which is not bunc");
    expect(dropIn(text.replace("/run/bunc", "/var/run/runc/"))).toContain(
      "share the state root /var/run/runc/ with runc",
    );
    expect(dropIn(text.replace(/^runtime_root.*/m, ""))).toContain("share the state root /run/crun with crun");
    expect(dropIn(text.replace("crio.runtime.runtimes", "crio.runtimes"))).toEndWith(
      "-> make it [crio.runtime.runtimes.bunc]",
    );
  });

  test("by containerd", () => {
    const main = (text, version?) => verdict("containerd", { "containerd/config.toml": text }, version);
    const [current, legacy] = ["config.toml", "config-legacy.toml"].map((name) => example(`containerd/${name}`));
    for (const result of [main(current), main(legacy), main(legacy, "1.7.24")]) {
      expect(result).toBe("ok: uses bunc for the handler bunc");
    }
    expect(main(legacy.replace(/^version = 2/m, "version = 3"))).toBe(
      "missing: [plugins.'io.containerd.grpc.v1.cri'.containerd.runtimes.bunc] is ignored: it is the wrong table" +
        " -> make it [plugins.'io.containerd.cri.v1.runtime'.containerd.runtimes.bunc]",
    );
    expect(main(current, "1.7.24")).toMatch(/containerd 1 cannot read .* -> .*config-legacy.toml/);
    expect(main(current.replace(/^Root.*/m, ""))).toContain("share the state root /run/containerd/runc with runc");
    expect(main(current.replace("BinaryName", "Binary"))).toContain("runs runc");
    expect(main(`disabled_plugins = ["cri"]\n${current}`)).toContain("the CRI plugin is disabled");
    const imports = 'version = 3\nimports = ["conf.d/*.toml", "/etc/containerd/config.toml"]';
    const imported = (name) =>
      verdict("containerd", { "containerd/config.toml": imports, [`containerd/conf.d/${name}`]: current });
    expect([imported("bunc.toml"), imported("bunc_toml")]).toEqual([
      "ok: uses bunc for the handler bunc",
      expect.stringMatching(/^missing: would not use bunc/),
    ]);
  });

  test("by Docker", () => {
    const daemon = (text) => verdict("docker", { "docker/daemon.json": text.replace("{", '{ "pidfile": "/absent",') });
    const text = example("docker/daemon.json");
    expect(daemon(text)).toBe("ok: uses bunc with --runtime bunc");
    expect(daemon(text.replace("{", '{ "default-runtime": "bunc",'))).toBe("ok: uses bunc by default");
    expect(daemon(text.replace("runtime-bunc", "runtime-runc"))).toContain("share the state root");
    expect(daemon(example("docker/daemon-legacy.json"))).toContain("share the state root /run/docker/runtime-runc");
    expect(daemon('{ "runtimes": [] }')).toMatch(/^missing: would not use bunc/);
    if (!hasSystemd) expect(daemon(text.replace("false", "true"))).toContain("systemd is not running");
  });
});
