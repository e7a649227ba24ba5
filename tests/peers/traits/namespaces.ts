/** Namespaces, and the settings that live in them. */
const MAPPED_ROOT = 200_000;
const USER = 61_000;

const range = (containerID, hostID, size) => ({ containerID, hostID, size });
const isNew = (s, type) => s.namespace(type) !== undefined && !s.namespace(type).path;
const isPrivate = (s, type) => isNew(s, type) || s.joins.includes(type);

function join(s, type) {
  s.joins.push(type);
  s.setNamespace(type, { path: `${s.directory}/ns-${type}` });
}

function map(s, ranges) {
  s.linux.uidMappings = structuredClone(ranges);
  s.linux.gidMappings = structuredClone(ranges);
}

export const NAMESPACE_TRAITS = {
  "a network namespace": [0.35, (s) => s.setNamespace("network", {})],
  "a cgroup namespace": [0.4, (s) => s.setNamespace("cgroup", {})],
  "a time namespace": [
    0.08,
    (s, r) => {
      s.setNamespace("time", {});
      const offset = () => r.fields({ secs: r.pick(0, 86_400, -5), nanosecs: r.pick(0, 500) }, 0.7);
      if (r.chance(0.7)) s.linux.timeOffsets = r.fields({ monotonic: offset(), boottime: offset() }, 0.7);
    },
  ],
  "inherited namespaces": [0.2, (s, r) => r.some(["pid", "ipc", "uts"]).forEach((type) => s.setNamespace(type))],
  "a user namespace": [
    0.17,
    (s, r) => {
      s.setNamespace("user", {});
      // procfs can be mounted only by the owner of the pid namespace.
      s.setNamespace("pid", {});
      s.owner = MAPPED_ROOT;
      map(s, r.pick([range(0, MAPPED_ROOT, 65_536)], [range(1000, 300_000, 2000), range(0, MAPPED_ROOT, 1000)]));
    },
  ],
  "an ordinary user": [
    0.07,
    (s) => {
      s.callerUid = s.owner = USER;
      s.wrapper = ["setpriv", `--reuid=${USER}`, `--regid=${USER}`, "--groups=61002"];
      s.setNamespace("user", {});
      s.setNamespace("pid", {});
      map(s, [range(0, USER, 1)]);
      delete s.linux.resources.devices;
    },
  ],
  "joined namespaces": [
    0.1,
    (s, r) => {
      if (s.callerUid !== 0) return false;
      const types = [
        "network",
        "ipc",
        "uts",
        "cgroup",
        ...(s.namespace("user") ? [] : ["pid"]),
        ...(s.linux.timeOffsets ? [] : ["time"]),
      ];
      for (const type of r.some(types, 0.35)) join(s, type);
    },
  ],
  "a joined user namespace": [
    0.04,
    (s, r) => {
      if (s.callerUid !== 0) return false;
      join(s, "user");
      if (!s.namespace("pid")) s.setNamespace("pid", {});
      s.owner = MAPPED_ROOT;
      s.donorMappings = `0 ${MAPPED_ROOT} 65536`;
      // Podman gives a placeholder.
      const ranges = r.pick(undefined, undefined, [range(0, MAPPED_ROOT, 65_536)], [range(0, 0, 1)]);
      map(s, ranges);
      if (ranges?.[0].hostID === 0) s.sentToCrun = /[ug]idMappings/;
    },
  ],
  "the caller's namespace by path": [
    0.02,
    (s, r) => {
      const [type, file] = r.pick(["network", "net"], ["ipc", "ipc"], ["pid", "pid"], ["cgroup", "cgroup"]);
      if (s.namespace("user") || s.joins.includes(type)) return false;
      s.setNamespace(type, { path: `/proc/${process.pid}/ns/${file}` });
    },
  ],
  "no mount namespace": [
    0.02,
    (s) => {
      if (s.namespace("user")) return false;
      s.setNamespace("mount");
      // runc changes the propagation of every mount that it sees.
      s.wrapper = ["unshare", "--mount"];
    },
  ],
  "a faulty namespace": [
    0.006,
    (s, r) => {
      s.linux.namespaces.push(r.pick({ type: "mount" }, { type: "net" }, { type: "time", path: "/nowhere" }));
    },
  ],
  "mappings without a namespace": [0.003, (s) => !s.namespace("user") && map(s, [range(0, MAPPED_ROOT, 10)])],
  names: [
    0.4,
    (s, r) => {
      if (!s.namespace("uts") && r.chance(0.95)) return false;
      // A namespace of the host's user namespace cannot be changed from another.
      if (s.joins.includes("uts") && isNew(s, "user") && r.chance(0.9)) return false;
      Object.assign(
        s.config,
        r.fields({ hostname: r.pick("box", "", "a.b-c", "h".repeat(64)), domainname: "example" }, 0.7),
      );
    },
  ],
  sysctls: [
    0.2,
    (s, r) => {
      const byNamespace = {
        network: { "net.ipv4.ip_forward": "1", "net/core/somaxconn": "512", "net.ipv4.ping_group_range": "0 0" },
        ipc: { "kernel.shmmni": "100", "kernel.sem": "250 32000 32 128", "fs.mqueue.msg_max": "20" },
        uts: { "kernel.domainname": "by-sysctl" },
        user: { "user.max_inotify_watches": "1234" },
      };
      const allowed = Object.entries(byNamespace).flatMap(([type, sysctls]) =>
        isPrivate(s, type) ? Object.entries(sysctls) : [],
      );
      s.linux.sysctl = r.fields(Object.fromEntries(allowed));
    },
  ],
  "a doubtful sysctl": [
    0.012,
    (s, r) => {
      // None of these can change the host, even if a runtime were to write it.
      const [name, value] = r.pick(
        ["vm.no_such", "1"],
        ["net.no_such", "1"],
        ["kernel.hostname", "other"],
        ["kernel.shmmni", null],
        ["kernel.shmmni", "many"],
      );
      (s.linux.sysctl ??= {})[name] = value;
    },
  ],
  "a network device": [
    0.01,
    (s, r) => {
      if (!isNew(s, "network") || s.callerUid !== 0) return false;
      s.interfaceName = `v${s.index}`;
      s.linux.netDevices = { [s.interfaceName]: r.pick({}, null, { name: "eth0" }, { name: "eth%d" }) };
    },
  ],
};
