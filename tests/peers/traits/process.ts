/** The `process` of a config, or of the file of `exec --process`. */
const CAPABILITIES = [
  "CAP_CHOWN",
  "CAP_DAC_OVERRIDE",
  "CAP_KILL",
  "CAP_NET_RAW",
  "CAP_SYS_ADMIN",
  "CAP_MKNOD",
  "CAP_BPF",
];
const SETS = ["bounding", "effective", "permitted", "inheritable", "ambient"];

/** No hard limit is raised, which would take a capability that not every test host has. */
const RLIMITS = [
  ["RLIMIT_NOFILE", 1024, 4096],
  ["RLIMIT_NOFILE", 100, 100],
  ["RLIMIT_CORE", 0, 0],
  ["RLIMIT_CPU", 100, 200],
  ["RLIMIT_STACK", 1 << 22, 1 << 24],
  ["RLIMIT_MEMLOCK", 4096, 65_536],
  ["RLIMIT_NPROC", 4000, 5000],
  ["RLIMIT_FSIZE", 1 << 24, 1 << 25],
  ["RLIMIT_MSGQUEUE", 0, 1000],
  ["RLIMIT_RTTIME", 5, 2 ** 53 - 1],
].map(([type, soft, hard]) => ({ type, soft, hard }));

/** Each takes a process and the choices, and applies to `exec --process` as well. */
export const PROCESS_FIELDS = {
  "a user": [
    0.4,
    (p, r, s) => {
      const id = () => (s.callerUid === 0 ? r.pick(0, 1000, 1000, 2500) : 0);
      Object.assign(p.user, { uid: id(), gid: id() });
    },
  ],
  groups: [0.2, (p, r) => void (p.user.additionalGids = r.several(3, () => r.pick(0, 5, 1000, 2000)))],
  "a umask": [0.15, (p, r) => void (p.user.umask = r.pick(0, 0o027, 0o077, 0o777, 0o1022))],
  variables: [
    0.4,
    (p, r) => {
      p.env.push(
        ...r.several(4, () =>
          r.pick("A=1", "A=2", "B=", "C=x=y z", "HOME=/h", "HOME=", "TERM=vt100", "PATH=/x:/bin", "É=日本"),
        ),
      );
    },
  ],
  "a working directory": [
    0.2,
    (p, r) => void (p.cwd = r.pick("/tmp", "/var/run", "/etc/../tmp/", "/secret", "/dev", "/new/place")),
  ],
  "a program by name": [0.2, (p) => void (p.args[0] = "probe")],
  capabilities: [
    0.35,
    (p, r) => {
      const bounding = r.some(CAPABILITIES, 0.6);
      const permitted = r.some(bounding, 0.8);
      const inheritable = r.chance(0.4) ? r.some(bounding) : undefined;
      const ambient =
        inheritable &&
        r.some(
          inheritable.filter((name) => permitted.includes(name)),
          0.8,
        );
      p.capabilities = { bounding, permitted, effective: r.some(permitted, 0.8), inheritable, ambient };
    },
  ],
  "a sloppy capability": [
    0.06,
    (p, r) => {
      const name = r.pick("CAP_FUTURE", "cap_kill", "NET_ADMIN", "CAP_SYS_TIME", "CAP_SYS_TIME", "CAP_KILL");
      for (const set of r.some(SETS)) (p.capabilities[set] ??= []).push(name);
    },
  ],
  "no capabilities": [0.03, (p, r) => void (p.capabilities = r.pick(undefined, {}))],
  rlimits: [
    0.3,
    (p, r) => {
      p.rlimits = [...new Map(r.some(RLIMITS, 0.3).map((limit) => [limit.type, { ...limit }])).values()];
    },
  ],
  "a sloppy rlimit": [
    0.025,
    (p, r) => {
      const choices = [
        [
          { type: "RLIMIT_LOCKS", soft: 9, hard: 9 },
          { type: "RLIMIT_LOCKS", soft: 3, hard: 4 },
        ],
        [{ type: "RLIMIT_LOCKS", hard: 5 }],
        [{ type: "RLIMIT_LOCKS" }],
        [{ type: "RLIMIT_LOCKS", soft: 2, hard: 1 }],
        [{ type: "RLIMIT_FUTURE", soft: 1, hard: 1 }],
      ];
      (p.rlimits ??= []).push(...r.pick(...choices));
    },
  ],
  "no new privileges": [0.5, (p, r) => void (p.noNewPrivileges = r.chance(0.8))],
  "an OOM score": [0.15, (p, r) => void (p.oomScoreAdj = r.chance(0.97) ? r.pick(0, 500, 1000) : 1001)],
  "a scheduler": [
    0.08,
    (p, r) => {
      const policy = r.pick("SCHED_OTHER", "SCHED_BATCH", "SCHED_IDLE");
      p.scheduler = { policy, ...r.fields({ nice: r.pick(0, 5, 5, 19, 25), flags: ["SCHED_FLAG_RESET_ON_FORK"] }) };
    },
  ],
  "a demanding scheduler": [
    0.006,
    (p, r) => {
      p.scheduler = r.pick(
        { policy: "SCHED_FIFO", priority: 1 },
        { policy: "SCHED_OTHER", priority: 1 },
        { policy: "SCHED_ISO" },
        { policy: "SCHED_DEADLINE", runtime: 1, deadline: 1, period: 1 },
        { policy: "SCHED_OTHER", nice: -5 },
      );
    },
  ],
  "an IO priority": [
    0.07,
    (p, r) => {
      p.ioPriority = {
        class: r.pick("IOPRIO_CLASS_BE", "IOPRIO_CLASS_IDLE"),
        ...r.fields({ priority: r.pick(0, 4, 7, 7, 8) }, 0.8),
      };
    },
  ],
  "an affinity for exec": [
    0.06,
    (p, r) => void (p.execCPUAffinity = r.fields({ initial: r.pick("0", "0-1"), final: r.pick("1", "0,1", "") }, 0.6)),
  ],
  "a label": [
    0.008,
    (p, r) => {
      Object.assign(
        p,
        r.pick({ apparmorProfile: "unconfined" }, { apparmorProfile: "no-such" }, { selinuxLabel: "u:r:t:s0" }),
      );
    },
  ],
  "a faulty process": [
    0.015,
    (p, r) => {
      const changes = [
        { cwd: "tmp" },
        { cwd: undefined },
        { cwd: "/etc/passwd" },
        { env: ["PATH=/bin", "NAME"] },
        { args: ["missing"] },
        { args: ["/etc"] },
        { args: ["/bin/text"] },
      ];
      Object.assign(p, r.pick(...changes));
    },
  ],
  "a sparse process": [
    0.03,
    (p, r) => {
      Object.assign(
        p,
        r.pick(
          { user: {} },
          { user: undefined },
          { env: [], args: ["/bin/probe"] },
          { env: undefined, args: ["/bin/probe"] },
        ),
      );
    },
  ],
};

export const PROCESS_TRAITS = {
  ...Object.fromEntries(
    Object.entries(PROCESS_FIELDS).map(([name, [odds, change]]) => [name, [odds, (s, r) => change(s.process, r, s)]]),
  ),
  "a terminal": [
    0.07,
    (s) => {
      if (!s.namespace("mount")) return false;
      Object.assign(s, { reportFd: 3, isForeground: false });
      s.process.terminal = true;
    },
  ],
  "a console size": [
    0.3,
    (s, r) => {
      if (!s.process.terminal && r.chance(0.95)) return false;
      s.process.consoleSize = r.fields({ height: r.pick(24, 0, 65_560), width: 100 }, 0.85);
    },
  ],
  "a personality": [
    0.05,
    (s, r) =>
      void (s.linux.personality = {
        domain: r.pick("LINUX", "LINUX32"),
        ...r.fields({ flags: r.pick([], ["ADDR_NO_RANDOMIZE"]) }, 0.3),
      }),
  ],
  "a memory policy": [
    0.05,
    (s, r) => {
      s.linux.memoryPolicy = r.pick(
        { mode: "MPOL_DEFAULT" },
        { mode: "MPOL_LOCAL" },
        { mode: "MPOL_PREFERRED" },
        { mode: "MPOL_BIND", nodes: "0" },
        { mode: "MPOL_INTERLEAVE", nodes: "0-1", flags: ["MPOL_F_STATIC_NODES"] },
        { mode: "MPOL_PREFERRED_MANY", nodes: "0" },
        { mode: "MPOL_BIND" },
      );
    },
  ],
};
