/** What bunc does otherwise than its peers. runc is the reference, and crun wherever runc refuses to go on. */

function factDifferences(base, ours, theirs) {
  // Of a mount that only one has, that is all there is to say.
  const isDetailOfOne = (fact) => /mount .*: \w+$/.test(fact) && ours.has(fact) !== theirs.has(fact);
  return [...new Set([...ours.keys(), ...theirs.keys()])]
    .filter((fact) => ours.get(fact) !== theirs.get(fact) && !isDetailOfOne(fact))
    .map((fact) => ({ ...base, fact, ours: ours.get(fact), theirs: theirs.get(fact) }));
}

/** Each argument is the list of steps that `observe` returned. */
export function compare({ bunc, runc, crun }) {
  const differences = [];
  const warnings = bunc.map(({ stderr }) => stderr).join("");
  // A peer drops out at the first step that it ends otherwise than bunc, since its container is then another.
  let peers = Object.entries({ runc, crun });
  for (const [index, step] of bunc.entries()) {
    for (const [peer, steps] of peers) {
      const other = steps[index];
      const base = {
        peer,
        step: step.name,
        stderr: warnings,
        theirStderr: other.stderr,
        view: step.facts,
        earlier: bunc.slice(0, index),
      };
      if (other.outcome === step.outcome) {
        if (step.outcome !== "ran") continue;
        // If the container never ran, how far each runtime got with its hooks is of no use to anyone.
        if (step.name !== "end" || bunc[0].outcome === "ran")
          differences.push(...factDifferences(base, step.facts, other.facts));
        break;
      }
      // That crun does not run it either adds nothing to the difference from runc.
      if (peer === "crun" && other.outcome !== "ran") break;
      differences.push({ ...base, fact: "outcome", ours: step.outcome, theirs: other.outcome, ourError: step.stderr });
      if (other.outcome === "ran") break;
    }
    peers = peers.filter(([, steps]) => steps[index].outcome === step.outcome);
  }
  return differences;
}
