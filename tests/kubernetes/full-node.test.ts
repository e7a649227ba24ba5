/** Fills the node with pods that have exec probes, churns them, and prints what that costs with each runtime. */
import { afterAll, beforeAll, expect, setDefaultTimeout, test } from "bun:test";
import * as fs from "node:fs";
import { expectNothingLeft } from "../engines/support/observe.ts";
import { cgroupV2 } from "../support/host.ts";
import { kubectl, startNode, STATE_ROOTS, stopNode } from "./support/node.ts";
import { apply, container, manifest, until } from "./support/pod.ts";

const [PODS, PROBE_PERIOD_SECONDS, STEADY_SECONDS] = [100, 5, 30];

setDefaultTimeout(900_000);
beforeAll(startNode);
afterAll(stopNode);

/** Of the whole test machine, which has a cgroup namespace of its own. */
function cpuSeconds() {
  if (cgroupV2) return Number(/usage_usec (\d+)/.exec(fs.readFileSync("/sys/fs/cgroup/cpu.stat", "utf8"))[1]) / 1e6;
  return Number(fs.readFileSync("/sys/fs/cgroup/cpuacct/cpuacct.usage", "utf8")) / 1e9;
}

async function measure(work) {
  const [start, cpu] = [performance.now(), cpuSeconds()];
  await work();
  return `${((performance.now() - start) / 1000).toFixed(1)} s, ${(cpuSeconds() - cpu).toFixed(1)} s of CPU`;
}

/** The server's own table is much cheaper to ask for than the pods. */
async function rows() {
  await Bun.sleep(500);
  return (await kubectl.ok`get pods --no-headers`)
    .split("\n")
    .filter(Boolean)
    .map((line) => line.split(/ +/));
}

const allReady = () =>
  until(async () => {
    const pods = await rows();
    return pods.length === PODS && pods.every(([, ready, status]) => ready === "1/1" && status === "Running");
  });

const figures = {};
afterAll(() => console.table(figures));

test.each(["bunc", "runc", "runc", "bunc"].entries().toArray())(
  "round %d: 100 pods under %s leave nothing",
  async (round, runtime) => {
    const readinessProbe = { exec: { command: ["true"] }, periodSeconds: PROBE_PERIOD_SECONDS, timeoutSeconds: 30 };
    const spec = {
      automountServiceAccountToken: false,
      containers: [container("main", undefined, { readinessProbe })],
    };
    const add = (count) => apply(...Array.from({ length: count }, () => manifest(runtime, spec)));
    const remove = (pods) => kubectl.ok`delete pods --wait=false ${pods.map(([name]) => name)}`;

    const fill = await measure(() => add(PODS).then(allReady));
    const steady = await measure(() => Bun.sleep(STEADY_SECONDS * 1000));
    const churn = await measure(async () => {
      await remove((await rows()).slice(0, PODS / 2));
      await add(PODS / 2).then(allReady);
    });
    const pods = await rows();
    expect(pods.filter(([, , , restarts]) => restarts !== "0")).toEqual([]);
    const empty = await measure(() => remove(pods).then(() => until(async () => (await rows()).length === 0)));
    await expectNothingLeft(STATE_ROOTS[runtime]);
    figures[`${round} ${runtime}`] = { fill, steady, churn, empty };
  },
);
