/** A config that cannot be run: what the error says, and that nothing is left. */
import { expect, test } from "bun:test";
import { baseConfig, Sandbox } from "../../support/sandbox.ts";

function refusals(cases) {
  using box = new Sandbox();
  for (const [edit, message] of cases) {
    box.config = baseConfig();
    edit(box.config, box);
    expect(box.refused()).toContain(message);
  }
}

test("a config that breaks the schema or a rule gets one line with the field and the cause", () => {
  refusals([
    [(c) => (c.ociVersion = 1), "config.json: ociVersion: expected a string"],
    [(c) => delete c.root, "root: is required"],
    [
      (c) => (c.process.user.uid = "0"),
      "process.user.uid: expected a whole number from 0 to 4294967294, found a string",
    ],
    [(c) => (c.process.cwd = "tmp"), 'process.cwd: "tmp" is not an absolute path'],
    [(c) => c.linux.namespaces.push({ type: "pid" }), 'linux.namespaces[5].type: "pid" is listed twice'],
    [
      (c) => (c.linux.sysctl = { "kernel.panic": "1" }),
      'linux.sysctl["kernel.panic"]: is not in a separate kernel namespace',
    ],
    [
      (c) => c.mounts.push({ destination: "/x", type: "bind", source: "/" }),
      'mounts[4].options: the type "bind" does not',
    ],
  ]);
});

test("a step that the kernel refuses names its field, and leaves nothing behind", () => {
  const bind = (destination, source) => ({ destination, source, options: ["bind"] });
  refusals([
    [(c) => (c.root.path = "nowhere"), "root.path: open "],
    [(c) => c.mounts.push(bind("/data", "/no/such")), "mounts[4] (/data): bind /no/such: no such file or directory"],
    [(c) => c.mounts.push(bind("/etc", "/dev/null")), "mounts[4] (/etc): mount on /etc: is a directory"],
    [(c) => c.mounts.push({ destination: "/x", type: "frobfs" }), "mounts[4] (/x): mount frobfs: no such device"],
    [(c) => c.mounts.push({ destination: "/x", type: "tmpfs", options: ["size=big"] }), "Bad value for 'size'"],
    [
      (c) => (c.linux.namespaces[1].path = "/proc/self/ns/uts"),
      'linux.namespaces[1].path: "/proc/self/ns/uts" is not a network',
    ],
    [
      (c) => (c.linux.sysctl = { "net.frob": "1" }),
      'linux.sysctl["net.frob"]: open procfs file sys/net/frob: no such file',
    ],
    [(c) => (c.hostname = "x".repeat(65)), "hostname: set "],
    [(c) => (c.process.cwd = "/etc/passwd"), "process.cwd: chdir /etc/passwd: not a directory"],
  ]);
});

test("a program that cannot be run is reported by create, in the words that engines match", () => {
  const program = (name) => (config) => (config.process.args = [name]);
  refusals([
    [program("frob"), 'process.args[0]: exec: "frob": executable file not found in $PATH'],
    [program("/bin/frob"), 'exec: "/bin/frob": stat /bin/frob: no such file or directory'],
    [program("/etc/passwd"), 'exec: "/etc/passwd": permission denied'],
    [program("/etc"), 'exec: "/etc": is a directory'],
  ]);
});

test("a missing or malformed config, or a pid file that cannot be written, leaves nothing behind", () => {
  using box = new Sandbox();
  const create = () => box.fails("create", "-b", box.bundle, box.id);
  expect(create()).toContain("config.json not found");
  box.write(`${box.bundle}/config.json`, '{\n  "ociVersion": "1.3.0",\n}');
  expect(create()).toBe("bunc: config.json: line 3, column 1: JSON does not allow a trailing comma");
  expect(box.refused("--pid-file", "/no/such/pid")).toContain("--pid-file: ");
});

test("an unknown capability is a warning, which validate makes an error before spec 1.1", () => {
  using box = new Sandbox();
  box.script("echo ran").config.process.capabilities.bounding.push("CAP_FROB");
  expect(box.run()).toMatchObject({
    status: 0,
    stdout: "ran\n",
    stderr: 'bunc: warning: process.capabilities.bounding[3]: ignoring unknown capability "CAP_FROB"\n',
  });
  box.config.ociVersion = "1.0.2";
  const message = 'process.capabilities.bounding[3]: unknown capability "CAP_FROB"';
  expect(box.warned(message, "echo ran")).toBe("ran");
  expect(box.bunc("validate", "--bundle", box.bundle).stdout).toContain(`error: ${message}`);
});
