/**
 * Every way in which bunc is meant to differ from runc. `docs/compatibility.md` has the same rows, and a unit test holds
 * the two together.
 *
 * `covers` says whether a difference that the differential test has seen is an instance of the row. It gets the
 * difference and the scenario. A row about something that the test does not generate has `testedIn` instead.
 */

const onlyPeerRefuses = (d, pattern) => d.fact === "outcome" && d.ours === "ran" && pattern.test(d.theirStderr);
const onlyBuncRefuses = (d, pattern) => d.fact === "outcome" && d.ours === "refused" && pattern.test(d.ourError);
const warns = (d, pattern) => pattern.test(d.stderr);

/** The path that a fact about a mount, a file or the access to one is about. */
const pathOf = ({ fact }) => /^(?:earlier )*(?:mount|file|access) (.*?)(?: \(covered\))*(?:: \w+)?$/.exec(fact)?.[1];
const mountPart = ({ fact }) => /^(?:earlier )*mount .*: (\w+)$/.exec(fact)?.[1];
const mountOf = (d) => d.view.get(d.fact.replace(/: \w+$/, "")) ?? "";
const isBind = ({ options }) => options?.some((option) => /^r?bind$/.test(option));
const hasOption = (mount, pattern) => mount.options?.some((option) => pattern.test(option));
const volumesOf = (s) => s.config.mounts.filter(isBind);
const execFile = (s) => s.documents["process.json"];
const RECURSIVE_FLAG = /^r(ro|rw|(no)?(suid|dev|exec|symfollow|atime|diratime|relatime|strictatime))$/;

/** Where a destination leads in the generated root. */
const LINKED = {
  "/var/run": "/run",
  "/dangling": "/made/here",
  "/etc/key": "/secret/key",
  "/mnt/../up/": "/up",
  relative: "/relative",
};
const placeOf = ({ destination }) =>
  Object.entries(LINKED).reduce(
    (path, [link, target]) => (path.startsWith(link) ? target + path.slice(link.length) : path),
    destination,
  );
const isAtOrUnder = (d, top) => `${pathOf(d)?.replace("\\040", " ")}/`.startsWith(`${top}/`);
const concerns = (d, s, test) => s.config.mounts.some((mount) => test(mount) && isAtOrUnder(d, placeOf(mount)));

const COMMANDS = [
  {
    point: "Plain `delete` of a created container",
    bunc: "An error that suggests `--force`. [One engine notices](engines.md#when-an-engine-gives-up-half-way)",
    runc: "Kills and deletes it",
    why: "The spec",
    covers: (d, s) => s.deletesEarly && (d.step === "delete" || d.step === "end"),
  },
  {
    point: "A direct `start` whose `execve` fails",
    bunc: "An error. [Under an engine](engines.md#a-program-that-cannot-be-executed) it is as with runc",
    runc: "Succeeds, and the container exits",
    why: "The spec",
    covers: (d) => d.step === "start" && onlyBuncRefuses(d, /exec \S+: /),
  },
  {
    point: "`kill --all`",
    bunc: "Signals every process in the cgroup",
    runc: "Signals only the first",
    why: "Podman stops a container without a pid namespace this way",
    testedIn: "lifecycle/live-operations",
  },
  {
    point: "`status` in the state that the hooks of `create` get",
    bunc: "`created`",
    runc: "`creating`",
    why: "The spec's order of steps, and crun",
    covers: (d) => /^hook \w+ state status$/.test(d.fact) && d.ours === "created" && d.theirs === "creating",
  },
  {
    point: "`poststart` hooks",
    bunc: "Run during `start`, once the program is executed",
    runc: "Run during `create`",
    why: "The spec",
    covers: (d, s) => s.config.hooks?.poststart && /^hooks$|^hook poststart /.test(d.fact),
  },
  {
    point: "A `poststop` hook that fails",
    bunc: "A warning, and the others run",
    runc: "An error",
    why: "The spec",
    testedIn: "lifecycle/hooks",
  },
  {
    point: "The seccomp agent",
    bunc: "Is called at `start`",
    runc: "Is called at `create`",
    why: "The filter goes in last, so a profile need not allow the set-up",
    testedIn: "security/seccomp-notify",
  },
  {
    point: "`update` with new device rules, or with huge page, network, RDMA or cgroup v1 memory settings",
    bunc: "[Applies them](cgroups.md#devices), and fails if a limit cannot be set",
    runc: "Ignores them",
    why: "Nothing is silently ignored",
    covers: (d, s) => {
      const { memory = {}, hugepageLimits, rdma } = s.documents["resources.json"] ?? {};
      if (d.step === "update") return (hugepageLimits || rdma) && onlyBuncRefuses(d, /hugepageLimits|rdma/);
      if (d.step !== "exec") return false;
      if (s.documents["devices.json"] && d.fact.startsWith("access /")) return true;
      if (hugepageLimits && d.fact.startsWith("cgroup hugetlb")) return true;
      return (
        { "cgroup memory.swappiness": "swappiness", "cgroup memory.oom_control": "disableOOMKiller" }[d.fact] in memory
      );
    },
  },
  {
    point: "`update` of the memory limit alone, on cgroup v2",
    bunc: "Keeps the amount of swap",
    runc: "Keeps the sum of memory and swap, and fails if the limit is above it",
    why: "`update` changes only what it is given, as with crun",
    covers: (d, s) =>
      s.host.cgroupV2 &&
      s.calls.some(([command]) => command === "update") &&
      ((d.step === "exec" && d.fact === "cgroup memory.swap.max") ||
        (d.step === "update" && onlyPeerRefuses(d, /swap/))),
  },
  {
    point: "An `update` of which a part fails",
    bunc: "Changes nothing",
    runc: "May keep the other parts",
    why: "The caller can tell what the limits are",
    covers: (d) =>
      /^(cgroup |Cpus_allowed)/.test(d.fact) &&
      d.earlier.some(({ name, outcome }) => name === "update" && outcome === "refused"),
  },
  {
    point: "`update` with flags beside `--resources`",
    bunc: "The flags override the file",
    runc: "Ignores the flags",
    why: "Nothing is silently ignored",
    testedIn: "lifecycle/live-operations",
  },
  {
    point: "What the file of `exec --process` leaves out",
    bunc: "Takes `rlimits` and `noNewPrivileges` from the container",
    runc: "Goes without them",
    why: "What confines the container confines an `exec`",
    covers: (d, s) =>
      d.step === "exec" &&
      execFile(s) &&
      ((/^(NoNewPrivs|CapPrm|CapEff)$/.test(d.fact) &&
        d.view.get("NoNewPrivs") === "1" &&
        execFile(s).noNewPrivileges === undefined) ||
        (d.fact.startsWith("rlimit ") && !execFile(s).rlimits?.length && s.process.rlimits?.length > 0)),
  },
  {
    point: "`umask` and `oomScoreAdj` in the file of `exec --process`",
    bunc: "Applies them",
    runc: "Uses the container's",
    why: "Nothing is silently ignored",
    covers: (d, s) =>
      d.step === "exec" &&
      execFile(s) &&
      ((d.fact === "Umask" && parseInt(d.ours, 8) === (execFile(s).user?.umask & 0o777)) ||
        (d.fact === "/proc/self/oom_score_adj" && Number(d.ours) === execFile(s).oomScoreAdj) ||
        onlyBuncRefuses(d, /oomScoreAdj/)),
  },
  {
    point: "An `ioPriority` above 7 in the file of `exec --process`",
    bunc: "7, with a warning",
    runc: "Passed on, and the kernel reads its upper bits as a hint",
    why: "A higher number asks for a lower priority",
    covers: (d, s) => d.step === "exec" && /^io ?priority$/i.test(d.fact) && execFile(s)?.ioPriority?.priority > 7,
  },
  {
    point: "`exec` in a container that has reached its `pids.limit`",
    bunc: "Runs the process, which cannot fork",
    runc: "Often fails, for want of threads of its own",
    why: "The kernel lets a process into a full cgroup",
    covers: (d, s) =>
      d.step === "exec" &&
      [s.linux.resources, s.documents["resources.json"]].some((resources) => resources?.pids?.limit === 0) &&
      onlyPeerRefuses(d, /procReady not received|pthread_create/),
  },
  {
    point: "`exec` once the container's cgroup is gone",
    bunc: "[Follows the first process](cgroups.md#where-the-cgroup-is) only with a pid namespace",
    runc: "Always follows it",
    why: "Otherwise `delete` could not find the process",
    testedIn: "cgroups/placement",
  },
  {
    point:
      "`checkpoint` of a container that [could not be restored](checkpoint.md#namespaces), has no new mount namespace, or idmaps a source in its own root",
    bunc: "An error, and the container runs on",
    runc: "Saves and deletes it",
    why: "A checkpoint that does not restore loses the container",
    testedIn: "checkpoint/namespaces",
  },
  {
    point: "The text of `--help`, `--version`, `--debug` and most errors",
    bunc: "Its own, with the [phrases that engines match](errors.md#phrases-that-engines-match)",
    runc: "",
    why: "bunc says why",
    testedIn: "cli/command-line",
  },
];

const PROCESS = [
  {
    point: "No `process.capabilities`",
    bunc: "The process has none",
    runc: "It has the caller's",
    why: "Safer, and as with crun",
    covers: (d, s) =>
      !s.process?.capabilities &&
      (d.fact === "outcome"
        ? onlyBuncRefuses(d, /permission denied/)
        : /^(Cap|access |file |call swapoff|cgroup |unshare)/.test(d.fact)),
  },
  {
    point: "A capability outside the bounding set",
    bunc: "Left out, with a warning",
    runc: "Granted until `execve`, or an error if it is inheritable",
    why: "The bounding set is the ceiling",
    covers: (d) => warns(d, /which the bounding set lacks/) && onlyPeerRefuses(d, /can't apply capabilities/),
  },
  {
    point: "A capability that the caller lacks",
    bunc: "Left out, with a warning",
    runc: "An error",
    why: "The spec",
    testedIn: "process/process",
  },
  {
    point: "No `process`",
    bunc: "`create` works, and `start` fails",
    runc: "`create` fails",
    why: "The spec",
    covers: (d, s) => !s.process && d.fact === "outcome",
  },
  {
    point: "No `process.env`",
    bunc: "Sets `HOME`",
    runc: "Sets it only if the list is there",
    why: "An absent list is an empty one",
    covers: (d) => d.fact === "variable 0" && d.theirs === undefined && d.ours.startsWith("HOME="),
  },
  {
    point: "`additionalGids` where the user namespace denies `setgroups`",
    bunc: "A warning",
    runc: "An error for an ordinary user",
    why: "Podman sends them to crun",
    covers: (d) => onlyPeerRefuses(d, /cannot set any additional groups/),
  },
  {
    point: "Standard streams in the foreground, without a terminal",
    bunc: "[Passed to the process](commands.md#standard-streams), if it can open them again",
    runc: "Always copied through pipes",
    why: "Nothing stands between the process and its reader",
    covers: (d) =>
      /^descriptor [012]$/.test(d.fact) && (d.step === "run" || d.step === "exec") && d.theirs.startsWith("type 1 "),
  },
  {
    point: "A standard stream that is a file or the caller's terminal, when the command detaches",
    bunc: "Keeps its owner",
    runc: "Is given to the container's user",
    why: "It is the host's",
    covers: (d) =>
      /^descriptor [012] owner$/.test(d.fact) && d.view.get(d.fact.replace(" owner", "")).match(/^type (10|2) /),
  },
  {
    point: "A standard stream that is `/dev/null`, where `/dev` is bound in",
    bunc: "Opened again from the container's `/dev`, as it always is",
    runc: "The caller's",
    why: "A checkpoint can hold only a file that the container has a path to",
    covers: (d, s) =>
      d.fact === "descriptor 0" &&
      s.has("a bound /dev") &&
      d.ours === "type 2 mode 2" &&
      d.theirs.startsWith("type 2 "),
  },
  {
    point: "Signals that the caller blocks or ignores",
    bunc: "The process starts with none",
    runc: "Some are passed on",
    why: "The container is not the caller",
    covers: (d) => /^Sig(Blk|Ign)$/.test(d.fact) && /^0+$/.test(d.ours),
  },
  {
    point: "The session keyring in a user namespace",
    bunc: "Its owner may search it",
    runc: "Others may, and each `exec` gets a new one",
    why: "The container's processes share one, and nobody else finds it",
    covers: (d) => d.fact === "keyring" && d.theirs.replace(/3f13000[08]/, "3f1b0000") === d.ours,
  },
  {
    point: "A magic link of `/proc` in `cwd`, `exec --cwd` or any other path in the container",
    bunc: "An error",
    runc: "Followed, if it leads into the container",
    why: "[The Root rule](security.md#untrusted-images)",
    covers: (d) => onlyBuncRefuses(d, /chdir \/proc\/self\/root: too many levels/),
  },
];

const withoutRestrictions = (flags) => flags.replace(/no(dev|exec|suid),/g, "");

const FILES = [
  {
    point: "A masked file",
    bunc: "A read-only, private bind of the host's `/dev/null`",
    runc: "A bind of the container's",
    why: "The image cannot choose the mask, nor change its owner",
    covers: (d, s) =>
      pathOf(d) &&
      s.linux.maskedPaths &&
      (mountOf(d).endsWith(" /null") || /^20666 .* device 1:3$/.test(d.view.get(`file ${pathOf(d)}`) ?? "")) &&
      !pathOf(d).endsWith("/null"),
  },
  {
    point: "A mask on the root; a bind on `/proc` of anything but a whole procfs",
    bunc: "An error",
    runc: "Mounted, with the masks having no effect",
    why: "The container would be less confined",
    testedIn: "security/hostile-image",
  },
  {
    point: "The tmpfs that holds a read-only cgroup v1 mount",
    bunc: "Read-only",
    runc: "Writable",
    why: "The mount asks for it",
    covers: (d, s) =>
      !s.host.cgroupV2 && pathOf(d) === "/sys/fs/cgroup" && (/\bro\b/.test(d.ours) || d.ours === "0 -30"),
  },
  {
    point: "A cgroup v2 mount without a cgroup namespace",
    bunc: "A bind of the host's, with its `nosuid`, `nodev` and `noexec`",
    runc: "A new mount",
    why: "A new mount would reset the host's options, such as `nsdelegate`",
    covers: (d, s) =>
      s.host.cgroupV2 &&
      !s.namespace("cgroup") &&
      pathOf(d) === "/sys/fs/cgroup" &&
      (/^(source|propagation|options)$/.test(mountPart(d)) ||
        (mountPart(d) === "flags" && withoutRestrictions(d.ours) === withoutRestrictions(d.theirs))),
  },
  {
    point: "`rro` and the other recursive flags on a mount that is no bind",
    bunc: "Applied",
    runc: "Ignored",
    why: "The container would be less confined",
    covers: (d, s) =>
      (mountPart(d) === "flags" || d.fact.startsWith("access ") || d.fact === "outcome") &&
      (d.fact === "outcome"
        ? onlyBuncRefuses(d, /read-only file system/) &&
          s.config.mounts.some((mount) => !isBind(mount) && hasOption(mount, /^rro$/))
        : concerns(d, s, (mount) => !isBind(mount) && hasOption(mount, RECURSIVE_FLAG))),
  },
  {
    point: "A filesystem's options on a bind mount",
    bunc: "A warning",
    runc: "An error",
    why: "Podman sends them to crun",
    covers: (d) => onlyPeerRefuses(d, /filesystem-specific options/),
  },
  {
    point: "An option that sets no flag of the mount, such as `loud`, on a bind",
    bunc: "The source's flags stay",
    runc: "Lifts the source's `nosuid`, `nodev` and `noexec`",
    why: "The option does not ask for that",
    covers: (d, s) =>
      (mountPart(d) === "flags" || d.fact.startsWith("access ")) &&
      concerns(
        d,
        s,
        (mount) =>
          isBind(mount) && hasOption(mount, /^(loud|silent|(no)?iversion|a?sync|dirsync|(no)?lazytime|(no)?mand)$/),
      ),
  },
  {
    point: "A read-only path on a mount with `nosymfollow`",
    bunc: "Keeps the flag",
    runc: "Lifts it",
    why: "The container would be less confined",
    covers: (d, s) =>
      mountPart(d) === "flags" &&
      d.ours.replace("nosymfollow,", "") === d.theirs &&
      s.linux.readonlyPaths?.some((path) => pathOf(d) === placeOf({ destination: `/${path}`.replace("//", "/") })),
  },
  {
    point: "A mount with the option `remount`",
    bunc: "Changes the flags that it names",
    runc: "Also lifts the others, such as `nodev`",
    why: "The config asked for those, and has not taken them back",
    covers: (d, s) =>
      mountPart(d) === "flags" &&
      d.theirs.split(",").every((flag) => d.ours.split(",").includes(flag)) &&
      concerns(d, s, (mount) => hasOption(mount, /^remount$/)),
  },
  {
    point: "An empty `source`",
    bunc: "The mount's source is its type",
    runc: "It is empty",
    why: "Programs that read `mountinfo` fail on an empty field",
    covers: (d) => mountPart(d) === "source" && d.theirs === "",
  },
  {
    point: "A mask or a read-only path under a shared root",
    bunc: "A private mount, which leaves out unbindable volumes below it",
    runc: "A peer of the root",
    why: "It is made before the root is entered, and so before that is shared",
    covers: (d, s) =>
      s.linux.rootfsPropagation?.endsWith("shared") &&
      ((mountPart(d) === "propagation" && s.linux.rootfsPropagation === "shared") ||
        /^earlier |\(covered\)$/.test(d.fact) ||
        concerns(d, s, (mount) => hasOption(mount, /^r?unbindable$/))) &&
      [...(s.linux.readonlyPaths ?? []), ...(s.linux.maskedPaths ?? [])].some((path) =>
        isAtOrUnder(d, placeOf({ destination: `/${path}`.replace("//", "/") })),
      ),
  },
  {
    point: "A mask under a root that is `runbindable`",
    bunc: "Unbindable too",
    runc: "Private",
    why: "The option is for every mount in the root",
    covers: (d, s) =>
      s.linux.rootfsPropagation === "runbindable" &&
      mountPart(d) === "propagation" &&
      d.ours === "unbindable" &&
      s.linux.maskedPaths?.some((path) => isAtOrUnder(d, placeOf({ destination: `/${path}`.replace("//", "/") }))),
  },
  {
    point: "A flag that a user namespace cannot change, such as `rw` for a read-only source",
    bunc: "A warning, and the source's flag stays",
    runc: "An error",
    why: "Podman sends it to crun",
    covers: (d) => warns(d, /keeps some flags of its source/) && onlyPeerRefuses(d, /locked|not permitted/),
  },
  {
    point: "A volume with no propagation option, on the same mount as the root filesystem",
    bunc: "A slave, as other volumes are",
    runc: "Private",
    why: "It does not depend on where the root is kept",
    covers: (d, s) => !s.rootIsMount && mountPart(d) === "propagation",
  },
  {
    point: "A volume with no propagation option, inside a shared mount and without a mount namespace",
    bunc: "Not shared",
    runc: "Shared",
    why: "Nothing that is mounted in it may reach its source",
    covers: (d, s) =>
      !s.namespace("mount") &&
      mountPart(d) === "propagation" &&
      d.theirs.includes("shared") &&
      s.config.mounts.some((mount) => hasOption(mount, /^r?shared$/)) &&
      concerns(d, s, (mount) => isBind(mount) && !hasOption(mount, /^r?shared$/)),
  },
  {
    point: "`rootfsPropagation` of `slave` or `rslave`",
    bunc: "The root gets the host's new mounts",
    runc: "The root is private",
    why: "The spec",
    covers: (d, s) =>
      s.linux.rootfsPropagation?.endsWith("slave") &&
      mountPart(d) === "propagation" &&
      d.ours.includes("master") &&
      !d.theirs.includes("master"),
  },
  {
    point: "`rootfsPropagation` of `private`, `slave` or `unbindable`",
    bunc: "No mount reaches the host",
    runc: "Volumes stay peers of the host's mounts",
    why: "Only `shared` and `rshared` ask for that",
    covers: (d, s) =>
      /^(private|slave|unbindable)$/.test(s.linux.rootfsPropagation) &&
      (mountPart(d) === "propagation" ||
        d.fact === "mounts left on the host" ||
        (volumesOf(s).length > 1 && concerns(d, s, isBind))),
  },
  {
    point: "Options that choose different ways of keeping access times",
    bunc: "The last counts",
    runc: "`strictatime` wins, and then `noatime`; an error among the recursive ones",
    why: "As with every other pair of options",
    covers: (d, s) => {
      const conflicts = (mount) =>
        new Set(mount.options?.filter((option) => /^r?(noa|rela|stricta)time$/.test(option))).size > 1;
      if (d.fact === "outcome")
        return s.config.mounts.some(conflicts) && onlyPeerRefuses(d, /invalid argument|locked atime|not permitted/);
      const rest = (flags) => flags?.replace(/\b(noatime|relatime),?/, "");
      return mountPart(d) === "flags" && rest(d.ours) === rest(d.theirs) && concerns(d, s, conflicts);
    },
  },
  {
    point: "A mount on top of a read-only tmpfs",
    bunc: "Each has its own flags",
    runc: "The upper one gets those of the tmpfs",
    why: "It is what the config says",
    covers: (d, s) => {
      const { mounts } = s.config;
      const isCovered = (mount) =>
        mount.type === "tmpfs" &&
        hasOption(mount, /^ro$/) &&
        mounts.slice(mounts.indexOf(mount) + 1).some((later) => `${placeOf(mount)}/`.startsWith(`${placeOf(later)}/`));
      if (d.fact === "outcome") return mounts.some(isCovered) && d.ours === "ran";
      return (mountPart(d) === "flags" || d.fact.startsWith("access ")) && concerns(d, s, isCovered);
    },
  },
  {
    point: "`root.readonly`, a read-only tmpfs and `umask`, without a mount namespace",
    bunc: "Applied",
    runc: "Ignored",
    why: "The container would be less confined",
    covers: (d, s) =>
      !s.namespace("mount") &&
      (d.fact === "Umask" ||
        (mountPart(d) === "flags" && /\bro\b/.test(d.ours)) ||
        (d.fact.startsWith("access ") && d.ours?.endsWith(" -30"))),
  },
  {
    point: "A second container without a mount namespace on one root",
    bunc: "An error",
    runc: "Not checked",
    why: "It would get the first one's volumes",
    testedIn: "lifecycle/recovery",
  },
  {
    point: "Another file in the place of a default device",
    bunc: "Replaced",
    runc: "Kept",
    why: "The image cannot choose what `/dev/null` is",
    testedIn: "security/hostile-image",
  },
  {
    point: "A device outside a `/dev` that is bound in",
    bunc: "Made",
    runc: "Left out",
    why: "Nothing is silently ignored",
    covers: (d, s) =>
      s.has("a bound /dev") &&
      s.linux.devices?.some(
        ({ path }) => !path.startsWith("/dev/") && `/${path.replace(/^\//, "")}/`.startsWith(`${pathOf(d)}/`),
      ),
  },
  {
    point: "A device in a user namespace, if the host's node at its path is another device",
    bunc: "An error",
    runc: "Binds the other device",
    why: "The container would get a device that it was not given",
    testedIn: "namespaces/user-namespaces",
  },
  {
    point: "The group of `/dev/mqueue` in a user namespace",
    bunc: "The container's root",
    runc: "Unmapped",
    why: "The IPC namespace is made once the ids are mapped",
    covers: (d, s) =>
      s.namespace("user") &&
      d.fact.startsWith("file ") &&
      d.view.get(`mount ${pathOf(d)}`)?.startsWith("mqueue") &&
      d.theirs.replaceAll("65534", "0") === d.ours,
  },
];

const setsLimit = (value) =>
  value instanceof Object ? Object.values(value).some(setsLimit) : Boolean(value) && !(value < 0);

const LIMITS = [
  {
    point: "A device rule with no type, and with a number or only some of `rwm`",
    bunc: "Applied as written, with a warning",
    runc: "Applied to every device",
    why: "The container would get devices that it was not given",
    covers: (d) => warns(d, /is applied as written/) && d.fact.startsWith("access /"),
  },
  {
    point: "A rule that denies `/dev/net/tun` by its number",
    bunc: "Denies it",
    runc: "Ignored",
    why: "The container would be less confined",
    covers: (d, s) =>
      d.fact === "access /nodes/tun" && s.linux.resources.devices?.some(({ allow, major }) => !allow && major === 10),
  },
  {
    point: "Device rules that allow all but some, with systemd on cgroup v2",
    bunc: "Applied",
    runc: "Every device is denied, and the container fails",
    why: "It is what the config says",
    covers: (d, s) =>
      s.globalFlags.includes("--systemd-cgroup") &&
      s.has("every device but some") &&
      onlyPeerRefuses(d, /\/dev\/(null|ptmx).*not permitted/),
  },
  {
    point: "A default device that `linux.devices` lists too",
    bunc: "Stays allowed",
    runc: "Needs a rule",
    why: "The spec requires the default devices",
    covers: (d, s) => d.fact === "access /dev/zero" && s.linux.devices?.some(({ path }) => path === "/dev/zero"),
  },
  {
    point: "A writable cgroup v2 mount in a new cgroup namespace",
    bunc: "[The container's user owns the cgroup](cgroups.md#where-the-cgroup-is)",
    runc: "It does only with systemd",
    why: "The spec",
    covers: (d, s) =>
      s.host.cgroupV2 &&
      s.namespace("cgroup") &&
      !s.globalFlags.includes("--systemd-cgroup") &&
      (d.fact === "cgroup owner" || /^(file|access) \/sys\/fs\/cgroup$/.test(d.fact)),
  },
  {
    point: "A value that asks for no limit, where the controller is missing",
    bunc: "Runs the container",
    runc: "An error",
    why: "There is no limit, as asked",
    covers: (d, s) =>
      (!s.host.hasLimits && onlyPeerRefuses(d, /openat2 \S+\.(max|low|burst|idle): no such file/)) ||
      (s.callerUid !== 0 && !setsLimit(s.linux.resources) && onlyPeerRefuses(d, /cannot set \w+ limit/)),
  },
  {
    point: "`pids.limit` of 0 before `ociVersion` 1.3",
    bunc: "No limit",
    runc: "No fork",
    why: "It meant no limit to the engines of that time",
    covers: (d, s) =>
      s.linux.resources.pids?.limit === 0 &&
      /^1\.[0-2]\./.test(s.config.ociVersion) &&
      (d.fact === "cgroup pids.max" || d.fact === "outcome"),
  },
  {
    point: "`memory.kernelTCP` on cgroup v1",
    bunc: "Applied",
    runc: "Ignored, with a warning",
    why: "It is a limit",
    covers: (d) => d.fact === "cgroup memory.kmem.tcp.limit_in_bytes" && Number(d.ours) < Number(d.theirs),
  },
  {
    point: "`cgroup.procs`, `cgroup.threads`, `cgroup.kill` or `cgroup.freeze` in `unified`",
    bunc: "An error",
    runc: "Written",
    why: "They act on processes, the host's included",
    testedIn: "cgroups/limits",
  },
  {
    point: "Seccomp rules that libseccomp compiles wrongly, or never finishes",
    bunc: "[An error](seccomp.md#rules)",
    runc: "Not checked",
    why: "The container would be less confined",
    covers: (d) => onlyBuncRefuses(d, /libseccomp combines the rules/),
  },
  {
    point: "The caller's own mount namespace by path; a sysctl in the caller's own IPC or UTS namespace, by path",
    bunc: "An error",
    runc: "Applied to the caller",
    why: "It would change the host",
    testedIn: "namespaces/namespaces",
  },
];

/** What runc says of the configs that it refuses although they can be applied. */
const NEEDLESS_ERRORS = [
  /without a private MNT/,
  /not safe without pivot_root/,
  /data=defaults/,
  /clear locked flags MS_RELATIME:/,
  /is outside of rootfs/,
  /dst=\S+\/\.\.\/\S+, flags=MS_RDONLY\S*\|MS_REMOUNT/,
  /sysctl \S+ file: reopen .*read-only/,
  /link not found for interface \w+%d/,
  /timens_offsets: Invalid/,
  /conflicts with the OCI/,
  /failed to apply profile/,
];

const CONFIG = [
  {
    point: "The annotations and mount options of crun's manual",
    bunc: "[Applied, warned of or refused](config.md#cruns-extensions)",
    runc: "Ignores the annotations, and refuses the options",
    why: "Podman and CRI-O send them",
    covers: (d, s) =>
      onlyBuncRefuses(d, /run\.oci\.handler/) ||
      (s.config.annotations?.["run.oci.keep_original_groups"] === "1" && /^(Groups|access |file )/.test(d.fact)),
  },
  {
    point: "Mappings that differ from those of a user namespace that is joined",
    bunc: "A warning",
    runc: "An error",
    why: "Podman sends a placeholder to crun",
    covers: (d) => warns(d, /Mappings: ignored/) && onlyPeerRefuses(d, /non-matching mapping/),
  },
  {
    point: "`uidMappings` or `gidMappings` without a user namespace",
    bunc: "An error",
    runc: "Ignored",
    why: "The container's root would be the host's",
    covers: (d) => onlyBuncRefuses(d, /Mappings: needs a user namespace/),
  },
  {
    point: "The same key twice in a JSON object",
    bunc: "Takes the last, whole",
    runc: "Merges two objects",
    why: "It is how JavaScript reads JSON, and no engine writes a key twice",
    testedIn: "config/config-files",
  },
  {
    point: "Bytes that are not UTF-8 in a path or a name; settings after the end of the JSON",
    bunc: "[An error](config.md#how-a-file-is-read)",
    runc: "Replaced; ignored",
    why: "A mask could miss, or a setting be lost",
    testedIn: "config/config-files",
  },
  {
    point: "A config beyond the [limits on size](config.md#limits)",
    bunc: "An error",
    runc: "Not checked",
    why: "They bound bunc's work, and lie far above what engines send",
    testedIn: "config/config-files",
  },
  {
    point:
      "A config that runc refuses although it can be applied as written: masks without a mount namespace, `--no-pivot` with a private root, volumes under an unbindable root, the options `defaults` and `norelatime`, a path that is not clean, sysctls beside a read-only `/proc`, the cgroups of a joined cgroup namespace in a user namespace, `%d` in a device's name, an empty `timeOffsets`, `kernel.hostname` without `hostname`, or `unconfined` without AppArmor",
    bunc: "Runs it",
    runc: "An error",
    why: "Nothing is left out",
    covers: (d, s) =>
      NEEDLESS_ERRORS.some((pattern) => onlyPeerRefuses(d, pattern)) ||
      (s.linux.rootfsPropagation?.endsWith("unbindable") &&
        onlyPeerRefuses(d, /(MS_BIND|OPEN_TREE_CLONE|lowerdir).*invalid argument/)) ||
      (s.namespace("user") && s.namespace("cgroup")?.path && onlyPeerRefuses(d, /mounting \\"cgroup.*not permitted/)),
  },
];

/** These apply only where runc refuses a config and crun runs it. */
const FROM_CRUN = [
  {
    point: "A config that crun runs and runc refuses",
    bunc: "An error, unless a row above says otherwise",
    runc: "An error",
    why: "No engine is known to send it",
    peer: "crun",
    covers: (d, s) => d.fact === "outcome" && d.ours === "refused" && !s.sentToCrun?.test(d.ourError),
  },
  {
    point:
      "Where crun and runc give different containers: the flags of the mounts that a runtime adds, keyrings, what `exec` inherits",
    bunc: "As runc",
    runc: "",
    why: "More containers run under runc",
    peer: "crun",
    covers: (d, s) =>
      d.fact !== "outcome" &&
      (d.step === "exec" ||
        // crun makes a pid namespace with every time namespace.
        (d.fact === "namespace pid" && s.namespace("time")) ||
        !/^(Uid|Gid|argument|cwd|hostname|namespace|personality|exit status|(file|mount) \/(mnt\/c(?!\/key)|etc\/key)[^:]*$)/.test(
          d.fact,
        )),
  },
];

export const SECTIONS = {
  Commands: COMMANDS,
  "The process": PROCESS,
  "Mounts and devices": FILES,
  Limits: LIMITS,
  "The config": [...CONFIG, ...FROM_CRUN],
};

export const DIFFERENCES = Object.values(SECTIONS).flat();

export function excuseFor(difference, scenario) {
  return DIFFERENCES.find(({ peer = "runc", covers }) => peer === difference.peer && covers?.(difference, scenario));
}
