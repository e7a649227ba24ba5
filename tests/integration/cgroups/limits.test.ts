import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import {
  cgroupFile,
  CgroupSandbox,
  diskOf,
  hasController,
  MIB,
  PROBES,
  ROOT,
  shell,
  v1Keeps,
  VIEWS,
} from "../../support/cgroups.ts";
import { cgroupV2, eventually, inGuest, testIf } from "../../support/host.ts";
import { readOrEmpty } from "../../support/sandbox.ts";

const SPIN = "while :; do :; done";
const hasSwap = /^SwapTotal:\s+[1-9]/m.test(readOrEmpty("/proc/meminfo"));
const hasSoftLimit = cgroupV2 || v1Keeps("memory.soft_limit_in_bytes", String(8 * MIB));
const disk = diskOf(tmpdir());
const allowedCpus = /^Cpus_allowed_list:\s+(.*)$/m.exec(readOrEmpty("/proc/self/status"))[1];
const lastCpu = /\d+$/.exec(allowedCpus)[0];

const counter = (text, name) => Number(new RegExp(`^${name} (\\d+)$`, "m").exec(text)[1]);
const cpuTime = (pid) => parseInt(readOrEmpty(`/proc/${pid}/schedstat`));

for (const view of VIEWS.filter((each) => cgroupV2 || each !== "v2")) {
  test(`on ${view}, too much memory is fatal, forks fail at the limit, and only the given CPUs are used`, () => {
    using box = new CgroupSandbox(view).limit({
      memory: { limit: 16 * MIB, swap: 16 * MIB },
      pids: { limit: 8 },
      cpu: { cpus: lastCpu, mems: "0" },
    });
    const { stdout } = box.script(`${PROBES} eat 4M; eat 32M; grep _allowed_list /proc/self/status; forks; true`).run();
    expect(stdout).toBe(`eat=0\neat=137\nCpus_allowed_list:\t${lastCpu}\nMems_allowed_list:\t0\nforks=6\n`);
  });
}

testIf(hasSwap, "swap")("swap above the memory limit is used, up to its own limit", () => {
  using box = new CgroupSandbox().limit({ memory: { limit: 8 * MIB, swap: 32 * MIB } });
  expect(box.script(`${PROBES} eat 16M; eat 48M`).run().stdout).toBe("eat=0\neat=137\n");
});

test("a pids limit of 0 allows no fork, unless the config predates spec 1.3; -1 allows any", () => {
  using box = new CgroupSandbox().limit({ pids: { limit: 0 } });
  expect(box.script("echo started; true & wait").run()).toMatchObject({
    stdout: "started\n",
    stderr: expect.stringContaining("can't fork"),
  });
  box.config.ociVersion = "1.2.1";
  expect(box.sh(`${PROBES} forks`)).toBe("forks=20");
  box.limit({ pids: { limit: -1 }, memory: { limit: -1, swap: -1, reservation: -1 }, cpu: { quota: -1 } });
  expect(box.sh(`${PROBES} forks`)).toBe("forks=20");
});

test("a quota throttles, and a burst is drawn on", async () => {
  using box = new CgroupSandbox().limit({ cpu: { quota: 10_000, period: 50_000, burst: 10_000 } });
  const { pid } = box.script(`while :; do sleep 0.2; timeout 0.5 sh -c '${SPIN}'; done 2>/dev/null`).detach().state();
  await eventually(() => ["nr_throttled", "nr_bursts"].every((name) => counter(cgroupFile(pid, "cpu.stat"), name) > 0));
  expect(cgroupFile(pid, "cpu.cfs_period_us", "cpu.max")).toEndWith("50000");
});

testIf(hasSoftLimit, "a kernel that keeps a soft limit")("a reservation reaches the kernel, in whole pages", () => {
  using box = new CgroupSandbox().limit({ memory: { reservation: 8 * MIB + 1 } });
  const { pid } = box.create().state();
  expect(cgroupFile(pid, "memory.soft_limit_in_bytes", "memory.low")).toBe(String(8 * MIB));
});

testIf(!hasSoftLimit, "cgroup v1 on a kernel that discards the soft limit")(
  "a reservation that the kernel discards is a warning, from create and from update",
  () => {
    const cause =
      "linux.resources.memory.reservation: this kernel ignores what is written to memory.soft_limit_in_bytes";
    using box = new CgroupSandbox().limit({ memory: { reservation: 8 * MIB } });
    expect(box.warned(cause, "echo ran")).toBe("ran");
    box.limit({ memory: { reservation: -1 }, pids: { limit: 10 } });
    const { pid } = box.create().state();
    const update = box.bunc("update", "--pids-limit", "20", "--memory-reservation", "8m", box.id);
    expect(update).toMatchObject({ status: 0, stderr: expect.stringContaining(`warning: ${cause}`) });
    expect(cgroupFile(pid, "pids.max")).toBe("20");
  },
);

test("on one CPU, more shares get more time, and an idle container next to none", async () => {
  using boxes = new DisposableStack();
  const pids = [{ shares: 8192 }, { shares: 1024 }, { idle: 1 }].map((cpu) => {
    const box = boxes.use(new CgroupSandbox()).limit({ cpu: { ...cpu, cpus: lastCpu } });
    return box.script(`kill -STOP $$; ${SPIN}`).withoutNamespace("pid").detach().state().pid;
  });
  await eventually(() => pids.every((pid) => /^State:\s+T/m.test(readOrEmpty(`/proc/${pid}/status`))));
  const before = pids.map(cpuTime);
  for (const pid of pids) process.kill(pid, "SIGCONT");
  await eventually(() => cpuTime(pids[0]) - before[0] > 0.7e9);
  const [heavy, light, idle] = pids.map((pid, index) => cpuTime(pid) - before[index]);
  for (const pid of pids) process.kill(pid, "SIGKILL");
  expect(heavy).toBeGreaterThan(2.5 * light);
  expect(light).toBeGreaterThan(3 * idle);
});

testIf(fs.existsSync(`${ROOT}/cpu/cpu.rt_runtime_us`), "realtime group scheduling on cgroup v1")(
  "a realtime policy can be had only with a realtime budget",
  () => {
    using box = new CgroupSandbox().borrowUsr().grant("CAP_SYS_NICE");
    const attempt = "/usr/bin/chrt -f 1 true 2>/dev/null; echo $?";
    expect(box.sh(attempt)).toBe("1");
    expect(box.limit({ cpu: { realtimeRuntime: 1000, realtimePeriod: 500_000 } }).sh(attempt)).toBe("0");
  },
);

testIf(!cgroupV2, "cgroup v1")(
  "without the OOM killer a container waits for memory, and can still be deleted",
  async () => {
    using box = new CgroupSandbox().limit({
      memory: {
        limit: 8 * MIB,
        swap: 8 * MIB,
        disableOOMKiller: true,
        swappiness: 0,
        kernelTCP: MIB,
        useHierarchy: true,
      },
    });
    const { pid } = box.script(`exec awk 'BEGIN { s = "x"; while (1) s = s s }'`).detach().state();
    await eventually(() => counter(cgroupFile(pid, "memory.oom_control"), "under_oom") === 1);
    expect(cgroupFile(pid, "memory.swappiness")).toBe("0");
    expect(cgroupFile(pid, "memory.kmem.tcp.limit_in_bytes")).toBe(String(MIB));
    box.ok("delete", "--force", box.id);
    expect(box.leftovers()).toEqual([]);
  },
);

testIf(disk && hasController("blkio", "io"), "a temporary directory on a disk")("each throttle slows direct IO", () => {
  using box = new CgroupSandbox();
  // 16 requests of 64 KiB take a second at either rate.
  const timed = (copy) => `time -f %e sh -c 'dd ${copy} bs=64k count=16 2>/dev/null' 2>&1`;
  const script = `${timed("if=/dev/zero of=/tmp/file oflag=direct")}; ${timed("if=/tmp/file of=/dev/null iflag=direct")}`;
  const seconds = (unit, rate) => {
    const limits = [{ ...disk, rate }];
    box.limit({ blockIO: { [`throttleWrite${unit}Device`]: limits, [`throttleRead${unit}Device`]: limits } });
    return box.sh(script).split("\n").map(Number);
  };
  const quickest = Math.min(...seconds("Bps", MIB), ...seconds("IOPS", 16));
  expect(quickest).toBeGreaterThan(0.7);
  // A rate of 0 is no limit.
  expect(Math.min(...seconds("Bps", 0))).toBeLessThan(quickest);
});

testIf(inGuest, "the guest")("IO weights go to io.weight, or to BFQ once that is loaded", () => {
  using box = new CgroupSandbox().mountCgroups("ro").limit({ blockIO: { weight: 1000 } });
  if (!fs.existsSync("/sys/module/bfq")) expect(box.sh(`cat ${ROOT}/io.weight`)).toBe("default 10000");
  shell("modprobe bfq; modprobe null_blk; echo bfq >/sys/block/nullb0/queue/scheduler");
  const device = diskNumbers("/sys/block/nullb0/dev");
  box.limit({ blockIO: { weight: 300, weightDevice: [{ ...device, weight: 700 }] } });
  expect(box.sh(`cat ${ROOT}/io.bfq.weight`)).toBe(`default 300\n${device.major}:${device.minor} 700`);
});

function diskNumbers(file) {
  const [major, minor] = readOrEmpty(file).split(":").map(Number);
  return { major, minor };
}

testIf(inGuest, "the guest")("huge pages and unified settings are enforced", () => {
  using box = new CgroupSandbox().limit({
    hugepageLimits: [{ pageSize: "2MB", limit: 2 * MIB }],
    pids: { limit: 100 },
    unified: { "pids.max": "5", "memory.max": "16M", "memory.swap.max": "0" },
  });
  box.config.mounts.push({ destination: "/huge", type: "hugetlbfs", source: "none", options: ["pagesize=2M"] });
  fs.writeFileSync("/proc/sys/vm/nr_hugepages", "4");
  try {
    const take = (name) => `fallocate -l 2M /huge/${name} 2>/dev/null; echo huge=$?`;
    const { stdout } = box.script(`${PROBES} ${take("a")}; ${take("b")}; eat 32M; forks; true`).run();
    expect(stdout).toBe("huge=0\nhuge=1\neat=137\nforks=3\n");
  } finally {
    fs.writeFileSync("/proc/sys/vm/nr_hugepages", "0");
  }
});

testIf(inGuest, "the guest")("an RDMA device gives out no more handles than the limit", () => {
  shell("modprobe rdma_rxe; ip link add rdma0 type veth peer rdma1; rdma link add rxe0 type rxe netdev rdma0");
  try {
    using box = new CgroupSandbox().borrowUsr().withoutNamespace("network");
    const device = { type: "c", ...diskNumbers("/sys/class/infiniband_verbs/uverbs0/dev") };
    box.config.linux.devices = [{ path: "/dev/uverbs0", ...device }];
    box.limit({
      devices: [{ allow: true, access: "rw", ...device }],
      rdma: { rxe0: { hcaHandles: 2, hcaObjects: 9 } },
    });
    // Each IB_USER_VERBS_CMD_GET_CONTEXT takes one handle.
    const script = `for (1..3) {
      open($files[$_], "+<", "/dev/uverbs0") or die $!;
      my $reply = "\\0" x 8;
      print syswrite($files[$_], pack("LSSP", 0, 4, 2, $reply)) ? "+" : "-";
    }`;
    box.config.process.args = ["/usr/bin/perl", "-e", script];
    expect(box.ok(...box.launchArgs("run"))).toBe("++-");
  } finally {
    shell("rdma link delete rxe0; ip link delete rdma0");
  }
});

testIf(inGuest, "the guest")("packets carry the container's class and priority", async () => {
  using box = new CgroupSandbox().withoutNamespace("network").grant("CAP_NET_RAW");
  // The two controllers have no v2 form, so they are free to be mounted beside the unified hierarchy.
  const view = box.path("view");
  shell(`mkdir -p "$1/unified" "$1/net"; mount -t cgroup -o net_cls,net_prio none "$1/net"`, view);
  try {
    box.mountFirst(`mount --bind ${ROOT} ${view}/unified; mount --rbind ${view} ${ROOT}`);
    shell(`nft 'table netdev probe { chain out { type filter hook egress device lo priority 0;
      meta cgroup 4660 counter; meta priority 0:5 counter; }; }'`);
    box.limit({ network: { classID: 4660, priorities: [{ name: "lo", priority: 5 }] } }).sh("ping -c 1 127.0.0.1");
    const counts = shell("nft list table netdev probe; nft delete table netdev probe").match(/packets \d+/g);
    expect(counts.map((count) => count !== "packets 0")).toEqual([true, true]);
    // A hierarchy outlives its last mount if a removed cgroup has not been freed yet.
    await eventually(() => /^net_cls\s+\d+\s+1\s/m.test(readOrEmpty("/proc/cgroups")));
  } finally {
    shell(`umount "$1/net"`, view);
  }
});

test("a limit that cannot be applied is named, and nothing is left behind", () => {
  using box = new CgroupSandbox();
  box.config.linux.cgroupsPath = `${box.parent}/${box.id}`;
  const refusal = (resources) => box.limit(resources).refused().replace("bunc: linux.resources.", "");
  expect(refusal({ cpu: { quota: 5 } })).toMatch(/^cpu.quota: write "5.*: invalid argument$/);
  expect(refusal({ cpu: { cpus: "4000" } })).toStartWith('cpu.cpus: write "4000"');
  expect(refusal({ hugepageLimits: [{ pageSize: "3MB", limit: 0 }] })).toMatch(/^hugepageLimits\[0\]: .*hugetlb/);
  expect(refusal({ unified: { "nothing.max": "1" } })).toMatch(
    cgroupV2 ? /nothing cgroup controller is not available/ : /^unified: /,
  );
  expect(fs.existsSync(`${ROOT}${cgroupV2 ? "" : "/cpu"}${box.parent}`)).toBe(false);
});

testIf(!cgroupV2 && VIEWS.includes("v2"), "a hybrid host")(
  "on v2, a controller that v1 holds is reported as missing",
  () => {
    using box = new CgroupSandbox("v2").limit({ memory: { limit: 16 * MIB } });
    expect(box.refused()).toContain("linux.resources.memory.limit: the memory cgroup controller is not available");
  },
);

testIf(VIEWS.includes("v2"), "cgroup v2")("unified refuses the files that act on processes", () => {
  for (const file of ["cgroup.procs", "cgroup.threads", "cgroup.kill", "cgroup.freeze"]) {
    using box = new CgroupSandbox("v2").limit({ unified: { [file]: "1" } });
    expect(box.refused()).toContain(`unified["${file}"]: is an action on processes`);
  }
});
