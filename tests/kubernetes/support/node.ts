/** A cluster of one node: etcd, the control plane, containerd and the kubelet, each a plain process. */
import * as fs from "node:fs";
import { join } from "node:path";
import { CNI_PLUGINS, cniDirectory } from "../../engines/support/cri.ts";
import { imageArchive, makeImage } from "../../engines/support/image.ts";
import { Client, Daemon, scratch } from "../../engines/support/program.ts";
import { cgroupV2, hasSystemd } from "../../support/host.ts";

const EXAMPLES = join(import.meta.dir, "../../../docs/examples");
const [ADDRESS, SETTINGS, PAUSE_IMAGE] = ["10.200.0.2", "/etc/kubernetes", "localhost/pause:test"];

export const STATE_ROOTS = { bunc: "/run/containerd/bunc/k8s.io", runc: "/run/containerd/runc/k8s.io" };
export const cliOf = (runtime) => new Client([runtime, "--root", STATE_ROOTS[runtime]]);
export const kubectl = new Client(["kubectl", "--kubeconfig", `${SETTINGS}/super-admin.conf`]);

const directory = scratch("node");
const ctr = new Client(["ctr", "--namespace", "k8s.io"]);

function write(path, text) {
  fs.mkdirSync(join(path, ".."), { recursive: true });
  fs.writeFileSync(path, text);
  return path;
}

function daemon(program, flags, probe = async () => ({ status: 0 })) {
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  return new Daemon([program, ...args], join(directory, `${program}.log`), probe);
}

/** The example is the main file, and imports what this machine needs besides. */
function configureContainerd() {
  const runtime = "plugins.'io.containerd.cri.v1.runtime'";
  const example = fs.readFileSync(join(EXAMPLES, "containerd/config.toml"), "utf8");
  const additions = `version = 3
    [plugins.'io.containerd.cri.v1.images'.pinned_images]
    sandbox = "${PAUSE_IMAGE}"
    [${runtime}]
    restrict_oom_score_adj = true
    cni.bin_dirs = ["${CNI_PLUGINS}"]
    cni.conf_dir = "${cniDirectory("cni0", "10.244.0.0/22")}"
    [${runtime}.containerd.runtimes.runc]
    runtime_type = "io.containerd.runc.v2"
    options.SystemdCgroup = ${hasSystemd}
    [${runtime}.containerd.runtimes.bunc.options]
    SystemdCgroup = ${hasSystemd}`;
  write("/etc/containerd/config.toml", `imports = ["${write("/etc/containerd/tests.toml", additions)}"]\n${example}`);
}

function kubeletSettings() {
  return {
    apiVersion: "kubelet.config.k8s.io/v1beta1",
    kind: "KubeletConfiguration",
    containerRuntimeEndpoint: "unix:///run/containerd/containerd.sock",
    cgroupDriver: hasSystemd ? "systemd" : "cgroupfs",
    authentication: { webhook: { enabled: false }, x509: { clientCAFile: `${SETTINGS}/pki/ca.crt` } },
    authorization: { mode: "AlwaysAllow" },
    // Without CAP_SYS_RESOURCE the kubelet can neither lower its OOM score nor raise its limits.
    featureGates: { KubeletInUserNamespace: true },
    oomScoreAdj: 0,
    maxOpenFiles: Number(/^Max open files +\d+ +(\d+)/m.exec(fs.readFileSync("/proc/self/limits", "utf8"))[1]),
    failSwapOn: false,
    failCgroupV1: cgroupV2,
    makeIPTablesUtilChains: false,
    evictionHard: { "memory.available": "1Mi" },
    maxPods: 250,
    kubeAPIQPS: 500,
    kubeAPIBurst: 1000,
  };
}

function controlPlane() {
  const pki = (name) => `${SETTINGS}/pki/${name}`;
  const etcd = "http://127.0.0.1:2379";
  const component = (name) => ({
    kubeconfig: `${SETTINGS}/${name}.conf`,
    "leader-elect": false,
    "secure-port": 0,
    "kube-api-qps": 500,
  });
  const apiServer = {
    "etcd-servers": etcd,
    "advertise-address": ADDRESS,
    "allow-privileged": true,
    "service-cluster-ip-range": "10.96.0.0/16",
    "client-ca-file": pki("ca.crt"),
    "tls-cert-file": pki("apiserver.crt"),
    "tls-private-key-file": pki("apiserver.key"),
    "kubelet-client-certificate": pki("apiserver-kubelet-client.crt"),
    "kubelet-client-key": pki("apiserver-kubelet-client.key"),
    "kubelet-preferred-address-types": "InternalIP",
    "service-account-issuer": "https://kubernetes.default.svc",
    "service-account-key-file": pki("sa.pub"),
    "service-account-signing-key-file": pki("sa.key"),
  };
  const keys = { "root-ca-file": pki("ca.crt"), "service-account-private-key-file": pki("sa.key") };
  return [
    daemon("etcd", { "data-dir": join(directory, "etcd"), "listen-client-urls": etcd, "advertise-client-urls": etcd }),
    daemon("kube-apiserver", apiServer, () => kubectl.call`get --raw /readyz`),
    daemon(
      "kube-controller-manager",
      { ...component("controller-manager"), ...keys },
      () => kubectl.call`get serviceaccount default`,
    ),
    daemon("kube-scheduler", component("scheduler")),
  ];
}

export const containerd = daemon("containerd", {}, () => ctr.call`--connect-timeout 1s version`);
export const kubelet = daemon(
  "kubelet",
  { config: `${SETTINGS}/kubelet.json`, kubeconfig: `${SETTINGS}/kubelet.conf`, "node-ip": ADDRESS },
  () => kubectl.call`wait --for condition=Ready --timeout 1s node/node`,
);
const daemons = [containerd, ...controlPlane(), kubelet];

export async function startNode() {
  const kubeadm = new Client(["kubeadm"]);
  // Given no version, kubeadm would ask the internet for one.
  const flags = ["--apiserver-advertise-address", ADDRESS, "--kubernetes-version", await kubeadm.ok`version -o short`];
  for (const phase of ["certs", "kubeconfig"]) await kubeadm.ok`init phase ${phase} all ${flags}`;
  configureContainerd();
  write(`${SETTINGS}/kubelet.json`, JSON.stringify(kubeletSettings()));
  for (const each of daemons) await each.start();

  const pause = makeImage(PAUSE_IMAGE, ["/pause", "-P"], (root) =>
    fs.copyFileSync(Bun.which("catatonit"), `${root}/pause`),
  );
  for (const image of [pause, imageArchive()]) await ctr.ok`images import ${image}`;
  await kubectl.ok`apply --filename ${join(EXAMPLES, "kubernetes/runtime-class.yaml")}`;
  const { kubeletVersion, containerRuntimeVersion } = (await kubectl.json`get node node -o json`).status.nodeInfo;
  const control = (await new Client(["runc"]).ok`--version`).split("\n")[0];
  console.log(`Kubernetes ${kubeletVersion}, ${containerRuntimeVersion}, ${control}`);
}

export async function stopNode() {
  for (const each of daemons.toReversed()) await each.stop("SIGKILL");
}
