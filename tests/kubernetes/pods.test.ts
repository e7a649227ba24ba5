import { afterAll, beforeAll, describe, expect, setDefaultTimeout, test } from "bun:test";
import * as fs from "node:fs";
import { join } from "node:path";
import { EXPLANATION, IMAGE, UNEXECUTABLE } from "../engines/support/image.ts";
import { expectNothingLeft, limitsOf, parentOf } from "../engines/support/observe.ts";
import { Client, scratch } from "../engines/support/program.ts";
import { hasSystemd, inGuest, testIf } from "../support/host.ts";
import { cliOf, containerd, kubectl, startNode, STATE_ROOTS, stopNode } from "./support/node.ts";
import { apply, container, NotApplied, Pod, until } from "./support/pod.ts";

const MIB = 1 << 20;
const RELEASE = join(import.meta.dir, "../../.cache/releases/9e8faf0/dist/bunc");

setDefaultTimeout(inGuest ? 3_000_000 : 400_000);
beforeAll(startNode);
afterAll(stopNode);

/**
 * Runs `check` with bunc, and with runc as the control. Kubernetes and containerd move on, so a failure that the control
 * has too is printed, and is not bunc's.
 */
function withControl(check) {
  return async () => {
    const [ours, control] = await Promise.allSettled([check("bunc"), check("runc")]);
    if (ours.reason instanceof NotApplied) throw ours.reason;
    if (control.status === "fulfilled" && ours.status === "rejected") throw ours.reason;
    if (control.status === "rejected") console.warn("The control, runc, fails:", control.reason, "\nbunc:", ours);
  };
}

const podTest = (name, check) => test.concurrent(name, withControl(check));
const one = (script?, more?) => ({ containers: [container("main", script, more)] });
const statusOf = ({ containerStatuses }) => containerStatuses?.[0] ?? {};

describe("a pod", () => {
  podTest("runs under the runtime of its class, with logs, exec, a terminal and a graceful end", async (runtime) => {
    await using pod = await Pod.ready(runtime, one());
    expect((await pod.state()).status).toBe("running");
    expect((await pod.logs()).split("\n").sort()).toEqual(["started", "warning"]);
    const result = await kubectl.withInput("piped")`exec -i ${pod.name} -- sh -c ${"cat; hostname; exit 9"}`;
    expect(result).toMatchObject({ status: 9, stdout: `piped${pod.name}\n` });
    await kubectl.converses`exec -it ${pod.name} --`;
    await pod.sh("kill 1");
    const last = await pod.reaches((status) => statusOf(status).lastState?.terminated);
    expect(last.exitCode).toBe(3);
  });

  podTest("is made ready, and restarted, by its probes", async (runtime) => {
    const probe = (action) => ({ ...action, periodSeconds: 1, timeoutSeconds: 20, failureThreshold: 2 });
    const exec = (script) => probe({ exec: { command: ["sh", "-c", script] } });
    const script = 'trap "exit 0" TERM; touch /tmp/up; httpd -p 8080 -h /etc; sleep 1000 & wait';
    await using pod = await Pod.ready(
      runtime,
      one(script, {
        startupProbe: { ...exec("test -e /tmp/up"), failureThreshold: 100 },
        readinessProbe: probe({ httpGet: { path: "/hostname", port: 8080 } }),
        livenessProbe: exec("test ! -e /tmp/sick || { echo sick; exit 1; }"),
      }),
    );
    await pod.sh("touch /tmp/sick");
    await pod.reaches((status) => statusOf(status).restartCount === 1 && statusOf(status).ready);
    await until(async () => (await pod.describe()).includes("Liveness probe failed: sick"));
  });

  podTest("runs its init containers first, and its sidecars beside it", async (runtime) => {
    const shared = { volumeMounts: [{ name: "shared", mountPath: "/shared" }] };
    const sidecar = 'trap "exit 0" TERM; echo sidecar >>/shared/order; httpd -p 80 -h /shared; sleep 1000 & wait';
    const lines = await Pod.output(runtime, {
      volumes: [{ name: "shared", emptyDir: {} }],
      initContainers: [
        container("init", "echo init >/shared/order", shared),
        container("sidecar", sidecar, {
          ...shared,
          restartPolicy: "Always",
          startupProbe: { tcpSocket: { port: 80 }, periodSeconds: 1, failureThreshold: 100 },
        }),
      ],
      ...one("wget -qO- http://127.0.0.1/order"),
    });
    expect(lines).toEqual(["init", "sidecar"]);
  });

  podTest("has every common kind of volume, whole and by subPath", async (runtime) => {
    const name = `${runtime}-data`;
    const [host, claimed] = [scratch("host-path"), scratch("claim")];
    for (const directory of [host, claimed]) fs.writeFileSync(join(directory, "key"), "from the host\n");
    const storage = { storageClassName: name, accessModes: ["ReadWriteOnce"] };
    const object = (kind, rest) => ({ apiVersion: "v1", kind, metadata: { name }, ...rest });
    await apply(
      object("ConfigMap", { data: { key: "from a map\n" } }),
      object("Secret", { stringData: { key: "from a secret\n" } }),
      object("PersistentVolume", { spec: { ...storage, capacity: { storage: "1Mi" }, hostPath: { path: claimed } } }),
      object("PersistentVolumeClaim", {
        spec: { ...storage, volumeName: name, resources: { requests: { storage: "1Mi" } } },
      }),
    );
    const sources = {
      map: [{ configMap: { name } }, "from a map"],
      secret: [{ secret: { secretName: name } }, "from a secret"],
      projected: [{ projected: { sources: [{ secret: { name } }] } }, "from a secret"],
      downward: [
        { downwardAPI: { items: [{ path: "key", fieldRef: { fieldPath: "metadata.namespace" } }] } },
        "default",
      ],
      host: [{ hostPath: { path: host } }, "from the host"],
      claim: [{ persistentVolumeClaim: { claimName: name } }, "from the host"],
    };
    const kinds = Object.keys(sources);
    const volumeMounts = [
      ...kinds.flatMap((kind) => [
        { name: kind, mountPath: `/whole/${kind}`, readOnly: true },
        { name: kind, mountPath: `/part/${kind}`, subPath: "key" },
      ]),
      { name: "memory", mountPath: "/memory" },
      { name: "memory", mountPath: "/memory-part", subPath: "made/here" },
    ];
    const script = `for kind in ${kinds.join(" ")}; do echo $(cat /whole/$kind/key), $(cat /part/$kind); done
      echo written >/memory-part/file; cat /memory/made/here/file; touch /whole/host/file 2>&1
      ls /var/run/secrets/kubernetes.io/serviceaccount/token`;
    const volumes = kinds.map((kind) => ({ name: kind, ...sources[kind][0] }));
    volumes.push({ name: "memory", emptyDir: { medium: "Memory" } });
    expect(await Pod.output(runtime, { volumes, ...one(script, { volumeMounts }) })).toEqual([
      ...kinds.map((kind) => `${sources[kind][1]}, ${sources[kind][1]}`),
      "written",
      "touch: /whole/host/file: Read-only file system",
      "/var/run/secrets/kubernetes.io/serviceaccount/token",
    ]);
  });

  podTest("is confined by each field of its security context", async (runtime) => {
    const script = `id -u; id -G; stat -c %g /data; touch /file 2>&1; cat /proc/sys/kernel/shm_rmid_forced
      awk '/^(CapBnd|NoNewPrivs|Seccomp):/ { print $2 }' /proc/self/status; unshare -U true 2>&1; wc -c </proc/keys`;
    const lines = await Pod.output(runtime, {
      securityContext: {
        runAsUser: 1234,
        runAsGroup: 2345,
        runAsNonRoot: true,
        supplementalGroups: [3456],
        fsGroup: 4567,
        seccompProfile: { type: "RuntimeDefault" },
        sysctls: [{ name: "kernel.shm_rmid_forced", value: "1" }],
      },
      volumes: [{ name: "data", emptyDir: {} }],
      ...one(script, {
        volumeMounts: [{ name: "data", mountPath: "/data" }],
        securityContext: {
          readOnlyRootFilesystem: true,
          allowPrivilegeEscalation: false,
          capabilities: { drop: ["ALL"], add: ["NET_BIND_SERVICE"] },
        },
      }),
    });
    expect(lines).toEqual([
      ...["1234", "2345 3456 4567", "4567", "touch: /file: Read-only file system", "1", "0000000000000400", "1", "2"],
      expect.stringContaining("Operation not permitted"),
      "0",
    ]);
  });

  test.concurrent(
    "has its denials in its log, and a profile recorded that is a Localhost one for either runtime",
    async () => {
      const annotations = { "run.oci.bunc.explain-denials": "1", "run.oci.bunc.record-seccomp": "1" };
      const under = (seccompProfile, script) => one(script, { securityContext: { seccompProfile } });
      const script = (last) => `echo ran | cat; unshare -U true 2>/dev/null; ${last} /a 2>&1`;
      await using pod = await Pod.create("bunc", {
        annotations,
        restartPolicy: "Never",
        ...under({ type: "RuntimeDefault" }, script("cat")),
      });
      const { containerID } = await pod.ended();
      expect(await pod.logs()).toMatch(/bunc: seccomp denied unshare to .*likely also needs CAP_SYS_ADMIN/);

      fs.cpSync(
        `${STATE_ROOTS.bunc}/@profiles/${containerID.split("//")[1]}.json`,
        "/var/lib/kubelet/seccomp/own.json",
      );
      const spec = under({ type: "Localhost", localhostProfile: "own.json" }, script("mkdir"));
      const outputs = await Promise.all(["bunc", "runc"].map((runtime) => Pod.output(runtime, spec)));
      expect(outputs).toEqual(Array(2).fill(["ran", expect.stringContaining("'/a': Operation not permitted")]));
    },
  );

  podTest("that is privileged can mount, and has the host's devices", async (runtime) => {
    const script = "mount -t tmpfs tmpfs /tmp && echo mounted; test -c /dev/kmsg && echo device";
    expect(await Pod.output(runtime, one(script, { securityContext: { privileged: true } }))).toEqual([
      "mounted",
      "device",
    ]);
  });

  podTest("with hostUsers false is root only in a user namespace, for exec too", async (runtime) => {
    const volumes = [{ name: "data", emptyDir: {} }];
    const mounts = { volumeMounts: [{ name: "data", mountPath: "/data" }] };
    await using pod = await Pod.ready(runtime, { hostUsers: false, volumes, ...one(undefined, mounts) });
    const [uid, owner, map] = (await pod.sh("id -u; touch /data/f; stat -c %u /data/f; cat /proc/self/uid_map")).split(
      "\n",
    );
    const hostUid = fs.statSync(`/proc/${(await pod.state()).pid}`).uid;
    expect([uid, owner, map.trim().split(/ +/)]).toEqual(["0", "0", ["0", String(hostUid), "65536"]]);
    expect(hostUid).toBeGreaterThan(0);
  });

  podTest("shares a pid namespace among its containers, or with the host", async (runtime) => {
    const own = fs.readlinkSync("/proc/self/ns/pid");
    const [shared, host] = await Promise.all([
      Pod.output(runtime, { shareProcessNamespace: true, ...one("cat /proc/1/comm") }),
      Pod.output(runtime, { hostPID: true, ...one("sleep 1000 & readlink /proc/self/ns/pid") }),
    ]);
    expect([shared, host]).toEqual([["pause"], [own]]);
  });

  podTest("that goes over its memory limit is OOM-killed", async (runtime) => {
    const hog = one("sleep 2; exec dd if=/dev/zero of=/dev/null bs=200M count=1", {
      resources: { limits: { memory: "32Mi" } },
    });
    await using pod = await Pod.create(runtime, { restartPolicy: "Never", ...hog });
    // systemd may remove the scope before containerd has read its count of kills, whichever runtime made it.
    const reason = hasSystemd ? expect.stringMatching(/^(OOMKilled|Error)$/) : "OOMKilled";
    expect(await pod.ended()).toMatchObject({ reason, exitCode: 137 });
  });

  podTest("is resized in place", async (runtime) => {
    const resources = (memory, cpu) => ({
      resources: { limits: { memory, cpu }, requests: { memory: "16Mi", cpu: "10m" } },
    });
    await using pod = await Pod.ready(runtime, one(undefined, resources("64Mi", "200m")));
    const { pid } = await pod.state();
    const patch = JSON.stringify({ spec: { containers: [{ name: "main", ...resources("128Mi", "400m") }] } });
    await kubectl.ok`patch pod ${pod.name} --subresource resize --patch ${patch}`;
    await pod.reaches((status) => statusOf(status).resources.limits.memory === "128Mi");
    expect(limitsOf(pid)).toMatchObject({ memory: 128 * MIB, cpuQuota: 40_000 });
    expect([(await pod.state()).pid, await pod.sh("echo >/dev/null && echo devices")]).toEqual([pid, "devices"]);
  });

  podTest("takes attach, and a debug container in its container's pid namespace", async (runtime) => {
    await using pod = await Pod.ready(runtime, one("read line; echo got $line; exec sleep 1000", { stdin: true }));
    const attached = Bun.spawn([...kubectl.command, "attach", "-i", pod.name], { stdio: ["pipe", "pipe", "ignore"] });
    attached.stdin.write("hello\n");
    const { value } = await attached.stdout.getReader().read();
    attached.kill();
    expect(String(Buffer.from(value))).toBe("got hello\n");
    const flags = ["--image", IMAGE, "--image-pull-policy", "Never", "--target", "main", "--profile", "general"];
    await kubectl.ok`debug ${pod.name} ${flags} --container debugger -- cat /proc/1/comm`;
    await pod.reaches((status) => status.ephemeralContainerStatuses?.[0].state.terminated);
    expect(await pod.logs("debugger")).toBe("sleep");
  });

  podTest("can make and open /dev/net/tun, as a VPN does", async (runtime) => {
    const script =
      "mkdir /dev/net; mknod /dev/net/tun c 10 200; tunctl -t tun0 >/dev/null && ls /sys/class/net/tun0/tun_flags";
    const securityContext = { capabilities: { add: ["NET_ADMIN"] } };
    expect(await Pod.output(runtime, one(script, { securityContext }))).toEqual(["/sys/class/net/tun0/tun_flags"]);
  });

  test.concurrent(
    "whose program cannot be executed has bunc's explanation in its logs or its description",
    async () => {
      const running = (...command) => Pod.create("bunc", { restartPolicy: "Never", ...one(undefined, { command }) });
      await using unexecutable = await running(UNEXECUTABLE);
      await using missing = await running("absent");
      expect([(await unexecutable.ended()).exitCode, await unexecutable.logs()]).toEqual([255, EXPLANATION]);
      expect((await missing.ended()).reason).toBe("StartError");
      expect(await missing.describe()).toContain('executable file not found in $PATH (PATH is "/bin")');
    },
  );
});

describe("the node", () => {
  async function expectEmpty() {
    await kubectl.ok`delete pods --all`;
    for (const root of Object.values(STATE_ROOTS)) await expectNothingLeft(root);
  }

  test("has nothing left of those pods", expectEmpty);

  test("has nothing left of pods that are deleted while they start", async () => {
    const deleteAfter = async (runtime, delayMs) => {
      await using _pod = await Pod.create(runtime, { containers: [container("main"), container("second")] });
      await Bun.sleep(delayMs);
    };
    const delays = [0, 300, 500, 650, 800, 1000, 1300];
    for (const runtime of ["bunc", "runc"]) await Promise.all(delays.map((delay) => deleteAfter(runtime, delay)));
    await expectEmpty();
  });

  test("keeps its pods through a crash of containerd", async () => {
    const pods = await Promise.all(["bunc", "runc"].map((runtime) => Pod.ready(runtime, one())));
    const pids = () => Promise.all(pods.map(async (pod) => (await pod.state()).pid));
    const before = await pids();
    await containerd.stop("SIGKILL");
    await containerd.start();
    for (const pod of pods) await until(async () => (await kubectl.call`exec ${pod.name} -- true`).status === 0);
    expect(await pids()).toEqual(before);
    await expectEmpty();
  });

  test("starts a pod again after a crash of its shim, and keeps no more of the old one than with runc", async () => {
    const crash = async (runtime) => {
      const pod = await Pod.ready(runtime, one());
      const { pid } = await pod.state();
      process.kill(parentOf(pid), "SIGKILL");
      await pod.reaches((status) => statusOf(status).restartCount === 1 && statusOf(status).ready);
      expect(await pod.sh("echo again")).toBe("again");
      await pod[Symbol.asyncDispose]();
      await until(() => !fs.existsSync(`/proc/${pid}`));
      // containerd 2.1 has the runtime delete only one of the containers of a dead shim.
      const forgotten = (await cliOf(runtime).json`list --format json`) ?? [];
      for (const { id } of forgotten) await cliOf(runtime).ok`delete ${id}`;
      return forgotten.length;
    };
    const [ours, control] = await Promise.all([crash("bunc"), crash("runc")]);
    expect(ours).toBeLessThanOrEqual(control);
    await expectEmpty();
  });

  testIf(fs.existsSync(RELEASE), "the first release in the checkout's history")(
    "keeps its pods through an upgrade from the first release",
    async () => {
      const install = (path) => new Client(["install"]).ok`${path} /usr/bin/bunc`;
      const current = join(scratch("current"), "bunc");
      fs.copyFileSync("/usr/bin/bunc", current);
      const resources = (memory) => ({ resources: { limits: { memory }, requests: { memory: "16Mi", cpu: "10m" } } });
      const livenessProbe = { exec: { command: ["true"] }, periodSeconds: 1, timeoutSeconds: 20, failureThreshold: 1 };
      await install(RELEASE);
      const pod = await Pod.ready("bunc", one(undefined, { ...resources("64Mi"), livenessProbe })).finally(() =>
        install(current),
      );
      const { pid } = await pod.state();

      const patch = JSON.stringify({ spec: { containers: [{ name: "main", ...resources("128Mi") }] } });
      await kubectl.ok`patch pod ${pod.name} --subresource resize --patch ${patch}`;
      await pod.reaches((status) => statusOf(status).resources.limits.memory === "128Mi");
      expect([limitsOf(pid).memory, (await pod.state()).pid]).toEqual([128 * MIB, pid]);
      // Its container is made again by the new build, in the sandbox of the old one.
      await pod.sh("kill 1");
      await pod.reaches((status) => statusOf(status).restartCount === 1 && statusOf(status).ready);
      await expectEmpty();
    },
  );
});
