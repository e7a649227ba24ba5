/** Flags, hooks, and the calls that follow `start`. */
import { PROBE } from "../host.ts";
import { PROCESS_FIELDS } from "./process.ts";
import { addLimits, LIMITS } from "./resources.ts";

const REPORT = ["/bin/probe", "report", "1"];
const [CLONE_NEWUTS, CLONE_NEWUSER, CLONE_NEWNET] = [0x0400_0000, 0x1000_0000, 0x4000_0000];

/** Without a mount namespace of its own, each call has a scratch one, and so the container ends with `run`. */
function detach(s) {
  if (s.namespace("mount")) s.isForeground = false;
  return !s.isForeground;
}

function hook(s, r, kind) {
  const log = kind === "startContainer" ? "/hooks.log" : `${s.directory}/hooks.log`;
  const path = kind === "startContainer" ? "/bin/probe" : PROBE;
  return { path, args: ["hook", "hook", log, kind], ...r.fields({ env: ["OWN=1"], timeout: 100 }) };
}

export const CALL_TRAITS = {
  "create and start": [0.05, detach],
  // With another propagation, the peers would unmount the caller's /proc and /sys too.
  "no pivot": [
    0.03,
    (s) => [undefined, "rslave", "rprivate"].includes(s.linux.rootfsPropagation) && void s.flags.push("--no-pivot"),
  ],
  "no new keyring": [0.05, (s) => void s.flags.push("--no-new-keyring")],
  "a preserved descriptor": [0.05, (s) => void (s.reportFd = 3)],
  hooks: [
    0.08,
    (s, r) => {
      const kinds = r.some(["prestart", "createRuntime", "createContainer", "startContainer", "poststop"], 0.4);
      // In the foreground, a poststart hook races with the end of the program.
      if (r.chance(0.3) && detach(s)) kinds.push("poststart");
      s.config.hooks = Object.fromEntries(kinds.map((kind) => [kind, [hook(s, r, kind)]]));
      if (kinds.includes("startContainer"))
        s.config.mounts.push({ destination: "/hooks.log", source: "hooks.log", options: ["bind"] });
    },
  ],
  "a sloppy hook": [
    0.012,
    (s, r) => {
      const good = hook(s, r, "createRuntime");
      const entry = r.pick(
        { ...good, path: "hook" },
        { ...good, path: "/missing" },
        { ...good, args: [...good.args, "fail"] },
      );
      (s.config.hooks ??= {}).createRuntime = [entry];
    },
  ],
  "a workload that makes namespaces": [
    0.01,
    (s) => {
      if (!detach(s)) return false;
      s.probeArguments.push(
        String(CLONE_NEWUSER | (s.namespace("network") ? 0 : CLONE_NEWNET) | (s.namespace("uts") ? 0 : CLONE_NEWUTS)),
      );
      s.calls.push(["exec", s.id, ...REPORT]);
    },
  ],
  "exec with flags": [
    0.07,
    (s, r) => {
      if (!detach(s)) return false;
      const ids =
        s.callerUid === 0
          ? [
              ["--user", r.pick("1000", "1000:2000", "0:0")],
              ["--additional-gids", "2000"],
            ]
          : [];
      const flags = [
        ["--cwd", r.pick("/tmp", "/var/run", "/missing", "/proc/self/root")],
        ["--env", r.pick("A=3", "HOME=/e")],
        ["--cap", r.pick("CAP_CHOWN", "CAP_FUTURE")],
        ["--no-new-privs"],
        ...ids,
      ];
      // runc cannot add a capability where the config has none.
      s.calls.push([
        "exec",
        ...r
          .some(flags, 0.3)
          .filter(([name]) => name !== "--cap" || s.process.capabilities)
          .flat(),
        s.id,
        ...REPORT,
      ]);
    },
  ],
  "exec with a file": [
    0.07,
    (s, r) => {
      if (!detach(s)) return false;
      // containerd starts from the container's process, and Podman from nothing.
      const own = { user: { uid: 0, gid: 0 }, env: ["PATH=/bin"], cwd: "/", capabilities: {} };
      const process = {
        ...own,
        ...(r.chance(0.5) && JSON.parse(JSON.stringify(s.process))),
        args: ["/bin/probe"],
        terminal: false,
      };
      for (const [odds, change] of Object.values(PROCESS_FIELDS))
        if (r.chance(odds / 2) && process.capabilities) change(process, r, s);
      process.args.push(...REPORT.slice(1));
      s.documents["process.json"] = process;
      s.calls.push(["exec", "--process", `${s.directory}/process.json`, s.id]);
    },
  ],
  "update with a file": [
    0.06,
    (s, r) => {
      if (s.callerUid !== 0 || !detach(s)) return false;
      // containerd and Podman send the device rules again.
      const resources = r.pick(
        {},
        { devices: s.linux.resources.devices, pids: {} },
        structuredClone(s.linux.resources),
      );
      for (const [odds, make] of Object.values(LIMITS)) if (r.chance(1.5 * odds)) addLimits(resources, make, r, s.host);
      s.documents["resources.json"] = resources;
      s.calls.push(["update", "--resources", `${s.directory}/resources.json`, s.id], ["exec", s.id, ...REPORT]);
    },
  ],
  "update with flags": [
    0.02,
    (s, r) => {
      if (s.callerUid !== 0 || !s.host.hasLimits || !detach(s)) return false;
      const flags = [
        ["--memory", r.pick("48m", "300M", "-1")],
        ["--memory-swap", r.pick("1g", "-1")],
        ["--cpu-quota", "300000"],
        ["--cpu-period", "200000"],
        ["--cpu-share", "256"],
        ["--cpuset-cpus", "0"],
        ["--pids-limit", r.pick("50", "-1")],
      ];
      s.calls.push(["update", ...r.some(flags, 0.3).flat(), s.id], ["exec", s.id, ...REPORT]);
    },
  ],
  "update of the devices": [
    0.005,
    (s) => {
      if (s.callerUid !== 0 || !detach(s)) return false;
      s.documents["devices.json"] = { devices: [{ allow: true, type: "c", major: 60, minor: 2, access: "rw" }] };
      s.calls.push(["update", "--resources", `${s.directory}/devices.json`, s.id], ["exec", s.id, ...REPORT]);
    },
  ],
  "delete before start": [0.003, (s) => detach(s) && void (s.deletesEarly = true)],
};
