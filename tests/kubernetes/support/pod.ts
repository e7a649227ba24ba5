import { IMAGE } from "../../engines/support/image.ts";
import { inGuest } from "../../support/host.ts";
import { cliOf, kubectl } from "./node.ts";

const PATIENCE_MS = inGuest ? 900_000 : 120_000;

let count = 0;

/** A container that runs a shell script, or else the image's command, which waits for SIGTERM. */
export function container(name, script?, more?) {
  return { name, image: IMAGE, imagePullPolicy: "Never", command: script && ["sh", "-c", script], ...more };
}

/** The API server has not taken an object, so no runtime has been tried. */
export class NotApplied extends Error {}

export async function apply(...items) {
  const list = JSON.stringify({ apiVersion: "v1", kind: "List", items });
  // To validate it, kubectl would fetch the whole schema, which takes the guest too long.
  const { status, stderr } = await kubectl.withInput(list)`create --validate=false --filename -`;
  if (status !== 0) throw new NotApplied(stderr);
}

export function manifest(runtime, { annotations, ...spec }) {
  return {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name: `${runtime}-${count++}`, labels: { runtime }, annotations },
    // runc is containerd's default.
    spec: {
      runtimeClassName: runtime === "bunc" ? "bunc" : undefined,
      dnsPolicy: "Default",
      terminationGracePeriodSeconds: 5,
      ...spec,
    },
  };
}

/** Polls until `probe` gives something truthy, and returns that. `explain` adds to the error if it never does. */
export async function until(probe, explain = async () => "") {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await Bun.sleep(inGuest ? 5000 : 500)) {
    const value = await probe();
    if (value) return value;
  }
  throw new Error(`timed out waiting for ${probe}\n${await explain()}`);
}

/** Disposing of it deletes the pod, and waits until it is gone. */
export class Pod {
  static async create(runtime, spec) {
    const item = manifest(runtime, spec);
    await apply(item);
    return Object.assign(new Pod(), { runtime, name: item.metadata.name });
  }

  static async ready(runtime, spec) {
    const pod = await Pod.create(runtime, spec);
    await pod.reaches(({ conditions }) =>
      conditions?.some(({ type, status }) => type === "Ready" && status === "True"),
    );
    return pod;
  }

  /** Runs a pod to its end, and returns the lines that its first container has printed. */
  static async output(runtime, spec) {
    await using pod = await Pod.create(runtime, { restartPolicy: "Never", ...spec });
    await pod.ended();
    return (await pod.logs(spec.containers[0].name)).split("\n");
  }

  /** Waits until `test` gives something truthy for the pod's status, and returns that. */
  reaches(test) {
    return until(
      async () => test((await kubectl.json`get pod ${this.name} -o json`).status),
      () => this.describe(),
    );
  }

  ended() {
    return this.reaches(
      (status) => /Succeeded|Failed/.test(status.phase) && status.containerStatuses[0].state.terminated,
    );
  }

  describe() {
    return kubectl.ok`describe pod ${this.name}`;
  }

  logs(name = "main") {
    return kubectl.ok`logs ${this.name} --container ${name}`;
  }

  sh(script) {
    return kubectl.ok`exec ${this.name} --container main -- sh -c ${script}`;
  }

  /** What the runtime itself says of the first container, which also shows that it is the runtime that was asked for. */
  async state() {
    const id = await this.reaches(({ containerStatuses }) => containerStatuses?.[0].containerID?.split("//")[1]);
    return cliOf(this.runtime).json`state ${id}`;
  }

  async [Symbol.asyncDispose]() {
    await kubectl.ok`delete pod --ignore-not-found ${this.name}`;
  }
}
