/** How `config.json` is read: encodings, odd paths, repeated keys and the limits on size. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { testOnHost } from "../../support/host.ts";
import { Sandbox, toJson } from "../../support/sandbox.ts";
import { descriptorSocket } from "../../support/terminal.ts";

/** As Notepad saves it, with keys as a person might capitalise them. */
const fromWindows = (document) =>
  Buffer.from(
    `\ufeff${toJson(document)
      .replace(/"\w+":/g, (key) => key.toUpperCase())
      .replaceAll("\n", "\r\n")}`,
    "utf16le",
  );

testOnHost("a config, a process and resources saved on Windows are read as clean ones are", () => {
  using box = new Sandbox();
  box.write(join(box.bundle, "config.json"), fromWindows({ ...box.config, hostname: "héte", hooks: null }));
  box.ok("run", "--detach", "--bundle", box.bundle, box.id);
  const process = {
    cwd: "/",
    env: ["PATH=/bin"],
    user: { uid: 7, gid: 8, umask: null },
    args: ["sh", "-c", "hostname; id -u"],
  };
  expect(box.ok("exec", "--process", box.write("process", fromWindows(process)), box.id)).toBe("héte\n7\n");
  box.ok("update", "--resources", box.write("resources", fromWindows({ pids: { limit: 0 }, cpu: null })), box.id);
  expect(box.bunc("exec", box.id, "sh", "-c", "true & wait").status).toBeGreaterThan(0);
});

test("paths may be long, and have spaces, commas, accents and line breaks", async () => {
  using box = new Sandbox();
  const odd = box.path(`a b,é\n\u001b[2J"\\${"x".repeat(120)}`);
  fs.renameSync(box.bundle, odd);
  Object.assign(box, { bundle: odd, stateRoot: join(odd, "state") });
  box.write(join(odd, "c,d é/file"), "from the host\n");
  fs.mkdirSync(box.path("lower,1"));
  box.config.annotations = { "a\nb": "\u001b[2J" };
  box.config.mounts.push(
    { destination: "/e, f\né", source: "c,d é", options: ["bind"] },
    { destination: "/layers", type: "overlay", options: [`lowerdir=${box.path("lower\\,1")}:/etc`] },
  );
  box.script("cat /e,*/file >/tmp/seen; ls /layers/passwd >>/tmp/seen").config.process.terminal = true;

  using socket = descriptorSocket(odd);
  box.create("--console-socket", socket.path, "--pid-file", join(odd, "pid"));
  using _master = socket.take().fd;
  expect(box.state()).toMatchObject({ bundle: odd, annotations: box.config.annotations });
  expect(box.ok("list").split("\n")).toEqual([expect.any(String), expect.stringContaining('a b,é\\n\\x1b[2J"'), ""]);
  box.ok("start", box.id);
  await box.reaches("stopped");
  expect(fs.readFileSync(join(odd, "rootfs/tmp/seen"), "utf8")).toBe("from the host\n/layers/passwd\n");
});

testOnHost("a path that is not UTF-8 works as an argument, and is refused by name as a bundle", () => {
  using box = new Sandbox();
  const latin1 = (...names) => Buffer.from(join(...names), "latin1");
  fs.mkdirSync(latin1(box.rootfs, "caf\xe9"));
  box.wrapper = ["bash", "-c", `exec "\${@//%E9/$'\\xe9'}"`, "bash"];
  box.detach("--pid-file", "pid-%E9");
  expect(fs.existsSync(latin1(box.directory, "pid-\xe9"))).toBe(true);
  expect(box.ok("exec", "--cwd", "/caf%E9", box.id, "sh", "-c", "pwd | od -An -tx1").trim()).toBe("2f 63 61 66 e9 0a");
  fs.mkdirSync(latin1(box.directory, "b\xe9"));
  expect(box.fails("create", "--bundle", "b%E9", "other")).toEndWith("/b\\xe9 is not valid UTF-8; rename it");
});

testOnHost("a config as large as Kubernetes sends runs, and one past a limit is refused", () => {
  using box = new Sandbox();
  const list = (count, item) => Array.from({ length: count }, (_, index) => item(index));
  box.config.annotations = { large: "é".repeat(256 << 10) };
  box.config.process.env.push(...list(2000, (index) => `SERVICE_${index}_PORT=tcp://10.0.0.1:443`));
  box.config.mounts.push(...list(200, (index) => ({ destination: `/v/${index}`, type: "tmpfs" })));
  expect(box.sh("ls /v | wc -l; echo $SERVICE_1999_PORT")).toBe("200\ntcp://10.0.0.1:443");

  const config = join(box.bundle, "config.json");
  fs.rmSync(config);
  fs.symlinkSync("/dev/zero", config);
  expect(box.fails("create", "-b", box.bundle, box.id)).toEndWith("config.json: it is larger than 16 MiB");
  expect(box.call(["update", "-r", "-", box.id], { input: "[".repeat(1e5) }).stderr).toContain("nests deeper than 64");
});

testOnHost("no error or debug line has the value of a variable", () => {
  using box = new Sandbox();
  const SECRET = "hunter2";
  box.flags = ["--debug"];
  const { process } = box.config;
  const hook = { path: "/no/such/hook", env: [`A=${SECRET}`] };
  for (const change of [
    { process: { ...process, env: [SECRET] } },
    { process: { ...process, env: [`A=${SECRET}\0`] } },
    { process: { ...process, env: { A: SECRET } } },
    { process: { ...process, env: [`A=${SECRET.repeat(30_000)}`], args: ["/bin/true"] } },
    { process: { ...process, env: [`A=${SECRET}`] }, hooks: { createRuntime: [hook] } },
  ]) {
    box.config = { ...box.config, ...change };
    expect(box.run()).toMatchObject({ status: 1, stderr: expect.not.stringContaining(SECRET) });
  }
  for (const flag of [`--env=${SECRET}`, `--evn=A=${SECRET}`]) {
    expect(box.bunc("exec", flag, box.id, "true")).toMatchObject({
      status: 255,
      stderr: expect.not.stringContaining(SECRET),
    });
  }
});

test("of a key that is there twice the last counts, whole; text after the JSON is refused if it may hold a setting", () => {
  using box = new Sandbox().script("echo $GREETING; pwd");
  const text = toJson(box.config);
  const run = (config) => {
    fs.writeFileSync(join(box.bundle, "config.json"), config);
    return box.call(["run", "--bundle", box.bundle, box.id]);
  };
  const earlier = '{"process": {"env": ["GREETING=earlier"], "cwd": "/etc"}, ';
  expect(run(earlier + text.trim().slice(1))).toMatchObject({ status: 0, stdout: "\n/\n" });
  expect(run(`${text}\n}\nEOF`)).toMatchObject({ status: 0, stdout: "\n/\n" });
  expect(run(`${text}, "hooks": {}}`)).toMatchObject({ status: 1, stdout: "" });
  const latin1 = Buffer.from(text.replace(/"linux": ?\{/, '$&"maskedPaths": ["/caf\xe9"], '), "latin1");
  expect(run(latin1)).toMatchObject({ status: 1, stderr: expect.stringContaining("UTF-8") });
});
