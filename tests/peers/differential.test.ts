import { expect, test } from "bun:test";
import { inGuest } from "../support/host.ts";
import { SEED } from "../support/seeded.ts";
import { compare } from "./compare.ts";
import { DIFFERENCES, excuseFor } from "./differences.ts";
import { generate } from "./generate.ts";
import { describeHost, RUNTIMES } from "./host.ts";
import { observe } from "./observe.ts";

const [FIRST, COUNT] = [process.env.BUNC_PEERS_FIRST, process.env.BUNC_PEERS_COUNT].map(Number);

/** Much of a runtime's time is spent waiting for the kernel. */
const AT_ONCE = inGuest ? 2 : 5;
const MAX_SHOWN = 25;

const host = describeHost();

async function differencesOf(scenario) {
  const observed = {};
  for (const name of Object.keys(RUNTIMES)) observed[name] = await observe(name, scenario);
  const all = compare(observed).map((difference) => ({ ...difference, excuse: excuseFor(difference, scenario) }));
  return { observed, all, faults: all.filter(({ excuse }) => !excuse) };
}

const lastLine = (text) =>
  text
    .trim()
    .split("\n")
    .at(-1)
    .replace(/^time=.*?msg=|unable to start container process: |error during container init: /g, "");

const kindOf = ({ peer, fact, ours, theirs, ourError, theirStderr }) =>
  fact === "outcome"
    ? `${peer} ${theirs}, bunc ${ours}: ${lastLine(ours === "ran" ? theirStderr : ourError).replace(/\d+|\/\S*/g, "")}`
    : `${peer}: ${fact.replace(/\/\S*|\d+/g, "*")}`;

/** Leaves out every trait that the fault does not need. */
async function shrink(scenario, fault) {
  let smallest = { scenario, faults: [fault] };
  for (const trait of scenario.traits) {
    const candidate = generate(
      SEED,
      scenario.index,
      host,
      smallest.scenario.traits.filter((each) => each !== trait),
    );
    const { faults } = await differencesOf(candidate);
    if (faults.some((other) => kindOf(other) === kindOf(fault))) smallest = { scenario: candidate, faults };
  }
  return smallest;
}

function describe({ scenario, faults }) {
  const lines = faults.slice(0, 4).map(({ peer, step, fact, ours, theirs, ourError, theirStderr }) => {
    const errors = fact === "outcome" ? `\n    ${lastLine(ours === "ran" ? theirStderr : ourError)}` : "";
    return `  ${step}: ${fact}: bunc ${JSON.stringify(ours)}, ${peer} ${JSON.stringify(theirs)}${errors}`;
  });
  return [
    `--seed ${SEED} --first ${scenario.index}, with ${scenario.traits.join("; ")}`,
    `  ${scenario.summary()}`,
    ...lines,
  ].join("\n");
}

test(
  `${COUNT} generated configs give the same container as under runc and crun`,
  async () => {
    for (const path of Object.values(RUNTIMES)) console.log((await Bun.$`${path} --version`.text()).split("\n")[0]);
    const kinds = new Map();
    const excused = new Map(DIFFERENCES.filter(({ covers }) => covers).map((row) => [row, 0]));
    const counts = { next: 0, ran: 0, failed: 0, facts: 0 };
    const work = async () => {
      while (counts.next < COUNT) {
        const scenario = generate(SEED, FIRST + counts.next++, host);
        const { observed, all, faults } = await differencesOf(scenario);
        counts.ran += Number(observed.bunc.some(({ facts }) => facts.has("cwd")));
        counts.facts += observed.bunc.reduce((sum, { facts }) => sum + facts.size, 0);
        for (const row of new Set(all.flatMap(({ excuse }) => excuse ?? []))) excused.set(row, excused.get(row) + 1);
        if (faults.length === 0) continue;
        counts.failed++;
        const kind = kindOf(faults[0]);
        if (!kinds.has(kind)) kinds.set(kind, { scenario, faults, count: 0 });
        kinds.get(kind).count++;
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));

    console.log(
      `${counts.ran} of ${COUNT} ran under bunc, with ${counts.facts} facts. Configs with each deliberate difference:`,
    );
    console.log([...excused].map(([{ point }, count]) => `${String(count).padStart(7)}  ${point}`).join("\n"));
    for (const found of [...kinds.values()].sort((a, b) => b.count - a.count).slice(0, MAX_SHOWN)) {
      const smallest = inGuest ? found : await shrink(found.scenario, found.faults[0]);
      console.log(`\n${found.count} like ${describe(smallest)}`);
    }
    expect(counts.failed).toBe(0);
    // A generator whose configs all three refuse would compare nothing.
    if (COUNT >= 50) expect(counts.ran).toBeGreaterThan(COUNT / 2);
  },
  2 ** 31 - 1,
);
