/** The root, mounts, devices and masks. */
import { VOLUMES } from "../bundle.ts";

const FLAGS = [
  "ro",
  "ro",
  "rw",
  "nosuid",
  "suid",
  "nodev",
  "dev",
  "noexec",
  "exec",
  "noatime",
  "relatime",
  "strictatime",
  "nodiratime",
  "nosymfollow",
];
const RARE_FLAGS = [
  "atime",
  "norelatime",
  "nostrictatime",
  "diratime",
  "symfollow",
  "sync",
  "async",
  "dirsync",
  "lazytime",
  "silent",
  "loud",
  "iversion",
  "nomand",
];
const RECURSIVE_FLAGS = [
  "rro",
  "rro",
  "rrw",
  "rnosuid",
  "rnodev",
  "rnoexec",
  "rexec",
  "rnoatime",
  "rrelatime",
  "rstrictatime",
  "rnodiratime",
  "rnosymfollow",
];
const PROPAGATIONS = ["private", "rprivate", "slave", "rslave", "shared", "rshared", "unbindable", "runbindable"];
const RESTRICTED = ["nosuid", "noexec", "nodev"];

const DIRECTORIES = [
  "/data",
  "/data",
  "/data/sub",
  "/mnt/a b",
  "/var/run/x",
  "/run",
  "/tmp",
  "/dangling",
  "/dev/extra",
  "relative",
  "/mnt/../up/",
  "/secret",
];
const FILES = ["/etc/hosts", "/etc/group", "/etc/key", "/dev/termination-log", "/proc/meminfo", "/new/file"];

function flags(r) {
  const from = (list, probability, most) => (r.chance(probability) ? r.several(most, () => r.pick(...list)) : []);
  return [
    ...from(FLAGS, 0.6, 3),
    ...from(RARE_FLAGS, 0.08, 1),
    ...from(RECURSIVE_FLAGS, 0.15, 2),
    ...from(PROPAGATIONS, 0.3, 1),
  ];
}

const add = (s, destination, type, options, source = type) =>
  void s.config.mounts.push({ destination, type, source, options });
const owns = (s, type) => (s.namespace("user") ? s.namespace(type) && !s.namespace(type).path : true);

function bind(s, r, ...more) {
  const name = r.pick(...Object.keys(VOLUMES));
  const path = s.volume(name);
  add(
    s,
    r.pick(...DIRECTORIES),
    r.pick("bind", "bind", "none", undefined),
    [r.pick("bind", "rbind", "rbind"), ...more],
    r.chance(0.8) ? path : name,
  );
  return s.config.mounts.at(-1);
}

export const FILE_TRAITS = {
  "a read-only root": [0.25, (s) => void (s.config.root.readonly = true)],
  "a root that is no mount": [0.1, (s) => void (s.rootIsMount = false)],
  "an absolute root": [
    0.3,
    (s, r) => void (s.config.root.path = `${s.directory}/${r.chance(0.99) ? r.pick("rootfs", "rootfs/") : "./rootfs"}`),
  ],
  "a root propagation": [0.2, (s, r) => void (s.linux.rootfsPropagation = r.pick(...PROPAGATIONS, ""))],
  "no tmpfs on /dev": [0.03, (s) => void s.config.mounts.splice(1, 1)],
  "a read-only /dev": [0.02, (s) => s.config.mounts[1].type === "tmpfs" && void s.config.mounts[1].options.push("ro")],
  "a bound /dev": [
    0.03,
    (s) => {
      if (s.config.mounts[1].type !== "tmpfs") return false;
      s.config.mounts[1] = { destination: "/dev", type: "bind", source: s.volume("dev"), options: ["rbind", "nosuid"] };
    },
  ],
  "options of /proc": [
    0.2,
    (s, r) => void (s.config.mounts[0].options = r.some([...RESTRICTED, "hidepid=2", "ro"], 0.4)),
  ],
  "shared memory and queues": [
    0.3,
    (s) => {
      add(s, "/dev/shm", "tmpfs", [...RESTRICTED, "mode=1777", "size=65536k"], "shm");
      if (owns(s, "ipc")) add(s, "/dev/mqueue", "mqueue", RESTRICTED);
    },
  ],
  sysfs: [0.45, (s, r) => !!owns(s, "network") && add(s, "/sys", "sysfs", [...RESTRICTED, r.pick("ro", "ro", "rw")])],
  "the cgroup": [
    0.6,
    (s, r) => {
      const options = r.pick(
        [...RESTRICTED, "relatime", "ro"],
        [...RESTRICTED, "ro"],
        [...RESTRICTED, "rw"],
        ["ro"],
        ["ro", "rw"],
        [],
      );
      add(s, "/sys/fs/cgroup", "cgroup", options);
    },
  ],
  tmpfs: [
    0.25,
    (s, r) => {
      const data = r.some(["size=1m", "mode=700", "uid=0", "nr_inodes=100,gid=0", "tmpcopyup", "tmpcopyup"], 0.25);
      add(s, r.pick(...DIRECTORIES), "tmpfs", [...flags(r), ...data], r.pick("tmpfs", "none", "shm"));
    },
  ],
  "a volume": [0.4, (s, r) => void bind(s, r, ...flags(r))],
  "a second volume": [0.15, (s, r) => void bind(s, r, ...flags(r))],
  "a bound file": [
    0.2,
    (s, r) =>
      add(s, r.pick(...FILES), "bind", ["bind", ...flags(r)], `${s.directory}/${r.pick("host-file", "host-link")}`),
  ],
  "an idmapped volume": [
    0.04,
    (s, r) => {
      const mount = bind(s, r, ...r.some(["ro"]), ...r.pick([], ["idmap"], ["ridmap"]));
      const mappings = () => [{ containerID: s.owner, hostID: s.owner + 1000, size: 10 }];
      if (r.chance(0.7)) Object.assign(mount, { uidMappings: mappings(), gidMappings: mappings() });
    },
  ],
  "another filesystem": [
    0.04,
    (s, r) => {
      const type = r.pick("proc", "sysfs", "ramfs", "devpts", "mqueue", "overlay");
      const layers = type === "overlay" ? [`lowerdir=${s.volume("plain")}:${s.volume("noatime")}`] : [];
      add(s, r.pick("/mnt/other", "/var/run/other"), type, [...r.some(["ro", "nosuid", "noexec"]), ...layers]);
    },
  ],
  "a sloppy mount": [
    0.03,
    (s, r) => {
      const changes = [
        () => bind(s, r, "tmpcopyup"),
        () => add(s, "/mnt/t", "tmpfs", ["defaults"]),
        () => add(s, "/mnt/t", "tmpfs", ["", "size=1m"]),
        () => add(s, "/mnt/t", "tmpfs", ["mpol=interleave:0,0"]),
        () => add(s, "/mnt/t", "tmpfs", ["no-such-option"]),
        () => add(s, "/mnt/t", "tmpfs", undefined, ""),
        () => add(s, "/mnt/t", "bind", [], s.volume("plain")),
        () => add(s, "/mnt/t", "bind", ["bind"], `${s.directory}/missing`),
        () => add(s, "/mnt/t", "no-such-type", []),
        () => add(s, "/etc/group", "bind", ["bind"], s.volume("plain")),
        () => add(s, "/proc/fs", "tmpfs", []),
        () => add(s, "/proc", "proc", ["remount", "nosuid", "noexec"]),
        () => add(s, `${s.directory}/rootfs/inside`, "tmpfs", []),
      ];
      r.pick(...changes)();
    },
  ],
  "a mount option of crun's": [
    0.025,
    (s, r) => {
      s.sentToCrun = new RegExp(`mounts\\[${s.config.mounts.length}\\]`);
      const link = `${s.directory}/host-link`;
      const changes = [
        () => add(s, "/mnt/c", "bind", ["rbind", r.pick("mode=755", "size=1m", "rsync")], s.volume("plain")),
        () => add(s, "/mnt/c", "bind", ["bind", "copy-symlink"], link),
        () => add(s, "/etc/key", "bind", ["bind", "dest-nofollow", ...r.some(["src-nofollow"])], link),
        () =>
          s.callerUid === 0 &&
          add(
            s,
            "/mnt/c",
            "bind",
            ["bind", `idmap=uids=${s.owner}-${s.owner + 7}-2;gids=${s.owner}-${s.owner + 8}-2`],
            s.volume("plain"),
          ),
      ];
      r.pick(...changes)();
    },
  ],
  devices: [
    0.2,
    (s, r) => {
      // In a user namespace a device is bound from the host, which must have it.
      const nodes = [
        { path: "/dev/kmsg", type: "c", major: 1, minor: 11 },
        { path: "/dev/zero", type: "c", major: 1, minor: 5 },
      ];
      if (!s.namespace("user")) {
        nodes.push(
          { path: "/dev/a", type: "c", major: 60, minor: 1 },
          { path: "/dev/disk/d", type: "b", major: 60, minor: 1 },
        );
        nodes.push(
          { path: "/dev/u", type: "u", major: 61, minor: 1 },
          { path: "/dev/pipe", type: "p" },
          { path: "/opt/b", type: "c", major: 60, minor: 2 },
        );
      }
      s.linux.devices = r
        .some(nodes, 0.4)
        .map((node) => ({ ...node, ...r.fields({ fileMode: r.pick(0o600, 0o666, 0o20660), uid: 1000, gid: 5 }) }));
    },
  ],
  "a sloppy device": [
    0.03,
    (s, r) => {
      if (s.namespace("user")) return false;
      const node = { type: "c", major: 60, minor: 1 };
      const choices = [
        [{ ...node, path: "dev/relative" }],
        [
          { ...node, path: "/dev/twice" },
          { ...node, path: "/dev/twice", minor: 2 },
        ],
        [{ path: "/dev/numberless", type: "c", major: 60 }],
        [{ ...node, path: "/secret/key" }],
        [{ ...node, path: "/nodes/b" }],
        [{ path: "/dev/ptmx", type: "c", major: 5, minor: 2 }],
        [{ ...node, path: "/dev/x", type: "x" }],
        [{ ...node, path: "" }],
      ];
      (s.linux.devices ??= []).push(...r.pick(...choices));
    },
  ],
  masks: [
    0.35,
    (s, r) => {
      s.linux.maskedPaths = r.some(
        [
          "/proc/keys",
          "/proc/timer_list",
          "/proc/acpi",
          "/sys/firmware",
          "/secret",
          "/etc/key",
          "/missing",
          "/data",
          "run/old",
        ],
        0.3,
      );
    },
  ],
  "read-only paths": [
    0.35,
    (s, r) => {
      s.linux.readonlyPaths = r.some(
        ["/proc/sys", "/proc/bus", "/proc/sysrq-trigger", "/tmp", "/etc/key", "/missing", "/data", "var/run"],
        0.3,
      );
    },
  ],
  "a mount label": [0.003, (s) => void (s.linux.mountLabel = "u:object_r:t:s0")],
};
