/** Takes one runtime through a scenario. */
import * as fs from "node:fs";
import { openDirectory } from "../../src/linux/files.ts";
import { NAMESPACES } from "../../src/linux/namespaces.ts";
import { listen } from "../../src/linux/socket.ts";
import { inGuest } from "../support/host.ts";
import { readOrEmpty } from "../support/sandbox.ts";
import { Bundle } from "./bundle.ts";
import { PROBE, RUNTIMES, SCRATCH } from "./host.ts";
import { namespacesOf, parseView } from "./view.ts";

const TIMEOUT_MS = inGuest ? 180_000 : 30_000;
const PROBE_STATUS = 7;
const ENV = { PATH: "/usr/sbin:/usr/bin", FROM_CALLER: "1" };
const UNSHARE_FLAGS = {
  network: "--net",
  pid: "--pid",
  ipc: "--ipc",
  uts: "--uts",
  mount: "--mount",
  cgroup: "--cgroup",
  time: "--time",
  user: "--user",
};

const callersMounts = () => readOrEmpty("/proc/self/mountinfo").replace(new RegExp(`^.* ${SCRATCH}/.*\\n`, "gm"), "");
const CALLERS_MOUNTS = callersMounts();

const isComplete = (report) => report.endsWith("end\t\n");
const isAlive = (pid) => /\) [^ZX]/.test(readOrEmpty(`/proc/${pid}/stat`));

async function until(condition, what) {
  for (const deadline = Date.now() + TIMEOUT_MS; !condition(); await Bun.sleep(inGuest ? 20 : 1)) {
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}`);
  }
}

function spawnTo(command, stdout, stderr, options = {}) {
  const files = [stdout, stderr].map((path) => fs.openSync(path, "a"));
  const child = Bun.spawn(command, { stdio: ["ignore", ...files], ...options });
  files.forEach((file) => fs.closeSync(file));
  return child;
}

/** A process whose namespaces the config joins, by the links `ns-TYPE` in the bundle. */
async function startDonor({ directory, joins, donorMappings }, cleanUp) {
  const flags = joins.map((type) => UNSHARE_FLAGS[type]);
  const output = `${directory}/donor`;
  const parent = spawnTo(["unshare", ...flags, "--kill-child", PROBE, "stay"], output, `${output}.err`);
  cleanUp.defer(() => (parent.kill("SIGKILL"), parent.exited));
  await until(() => isComplete(readOrEmpty(output)), `unshare ${flags.join(" ")}`);
  const pid = parseView(readOrEmpty(output)).get("pid");
  if (joins.includes("user"))
    for (const file of ["uid_map", "gid_map"]) fs.writeFileSync(`/proc/${pid}/${file}`, donorMappings);
  for (const type of joins) fs.symlinkSync(`/proc/${pid}/ns/${NAMESPACES[type].file}`, `${directory}/ns-${type}`);
  return namespacesOf(pid, "another's");
}

class Session {
  steps = [];
  #calls = 0;

  constructor(name, scenario, known) {
    Object.assign(this, { name, scenario, known });
  }

  /** Output goes to files, as a container may outlive the call. The probe reports on the descriptor `reportFd`. */
  async call(args, reportFd = 1) {
    const { directory, wrapper, globalFlags, callerUid } = this.scenario;
    const paths = ["out", "err", "extra"].map((name) => `${directory}/${name}.${this.#calls}`);
    this.#calls++;
    const passing = reportFd === 1 ? [] : ["sh", "-c", `exec "$@" 3>>${paths[2]}`, "sh"];
    const root = `${SCRATCH}/state-${callerUid}/${this.name}`;
    const command = [...passing, ...wrapper, RUNTIMES[this.name], "--root", root, ...globalFlags, ...args];
    const options = { cwd: directory, env: ENV, timeout: TIMEOUT_MS, killSignal: "SIGKILL" };
    const child = spawnTo(command, paths[0], paths[1], options);
    const status = await child.exited;
    return {
      status,
      hung: child.signalCode === "SIGKILL",
      report: () => readOrEmpty(paths[reportFd - 1]),
      stderr: () => readOrEmpty(paths[1]),
    };
  }

  record(name, { hung, stderr }, ok, report = "") {
    this.steps.push({
      name,
      outcome: hung ? "hung" : ok ? "ran" : "refused",
      facts: parseView(ok ? report : "", this.known),
      stderr: stderr(),
    });
    return ok;
  }

  async foreground(name, args, reportFd) {
    const result = await this.call(args, reportFd);
    const report = result.report();
    if (this.record(name, result, isComplete(report), report))
      this.steps.at(-1).facts.set("exit status", String(result.status - PROBE_STATUS));
  }

  async plain(name, args) {
    const result = await this.call(args);
    return this.record(name, result, result.status === 0);
  }

  /** As an engine does it. */
  async lifecycle(launchArgs) {
    const { id, directory, reportFd, calls, deletesEarly } = this.scenario;
    const created = await this.call(["create", "--pid-file", `${directory}/pid`, ...launchArgs], reportFd);
    if (!this.record("create", created, created.status === 0)) return;
    if (deletesEarly) return void (await this.plain("delete", ["delete", id]));
    const started = await this.call(["start", id]);
    if (!this.record("start", started, started.status === 0)) return;
    const pid = readOrEmpty(`${directory}/pid`).trim();
    await until(() => isComplete(created.report()) || !isAlive(pid), `the report of ${this.name}'s container`);
    if (!this.record("process", created, isComplete(created.report()), created.report())) return;
    for (const [command, ...args] of calls)
      await (command === "exec" ? this.foreground : this.plain).call(this, command, [command, ...args]);
  }
}

export async function observe(name, scenario) {
  const { id, directory, callerUid, interfaceName } = scenario;
  await using cleanUp = new AsyncDisposableStack();
  const bundle = cleanUp.use(new Bundle(scenario));
  fs.mkdirSync(`${SCRATCH}/state-${callerUid}`, { recursive: true });
  fs.chownSync(`${SCRATCH}/state-${callerUid}`, callerUid, callerUid);
  const donors = scenario.joins.length > 0 ? await startDonor(scenario, cleanUp) : {};
  if (interfaceName) {
    await Bun.$`ip link add ${interfaceName} type veth peer name ${name[0] + interfaceName}`;
    cleanUp.defer(() => Bun.$`ip link delete ${name[0] + interfaceName}`.quiet().nothrow());
  }
  const launchArgs = [...scenario.flags, "--bundle", directory, id];
  if (scenario.reportFd !== 1) launchArgs.unshift("--preserve-fds", "1");
  if (scenario.config.process?.terminal) {
    // The connection is never accepted: it holds the terminal's master until the socket is closed.
    using place = openDirectory(directory);
    cleanUp.use(listen(place, "console"));
    fs.chmodSync(`${directory}/console`, 0o666);
    launchArgs.unshift("--console-socket", `${directory}/console`);
  }

  const session = new Session(name, scenario, { ...donors, ...namespacesOf("self", "the caller's") });
  const mountsBefore = bundle.mounts();
  try {
    if (scenario.isForeground) await session.foreground("run", ["run", ...launchArgs], scenario.reportFd);
    else await session.lifecycle(launchArgs);
  } finally {
    if (!scenario.isForeground && session.steps[0]?.outcome !== "refused")
      await session.call(["delete", "--force", id]);
  }
  // The table can be read wrong while another scenario changes it.
  await until(
    () => callersMounts() === CALLERS_MOUNTS,
    `the caller's mounts to be as before scenario ${scenario.index}`,
  );
  const facts = parseView(readOrEmpty(`${directory}/hooks.log`));
  facts.set("hooks", [...facts.keys()].flatMap((key) => /^hook (\w+) cwd/.exec(key)?.[1] ?? []).join());
  facts.set(
    "mounts left on the host",
    [...new Set(bundle.mounts())]
      .filter((point) => !mountsBefore.includes(point))
      .sort()
      .join(),
  );
  return [...session.steps, { name: "end", outcome: "ran", facts, stderr: "" }];
}
