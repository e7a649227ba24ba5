/**
 * libseccomp merges the rules of a call into one tree, and can get it wrong, in either direction, when they compare
 * with anything but equality. So the program is tried on the values at and around those that the rules mention.
 */
import type { Comparison } from "../linux/libseccomp.ts";
import { SECCOMP_OPERATORS } from "../linux/seccomp.ts";
import type { Rule } from "./rules.ts";

const ARGUMENT_COUNT = 6;
const MAX_TRIALS = 16_384;

export function holds({ index, operator, value, valueTwo }: Comparison, args: readonly bigint[]): boolean {
  const argument = args[index]!;
  if (operator === SECCOMP_OPERATORS.SCMP_CMP_NE) return argument !== value;
  if (operator === SECCOMP_OPERATORS.SCMP_CMP_LT) return argument < value;
  if (operator === SECCOMP_OPERATORS.SCMP_CMP_LE) return argument <= value;
  if (operator === SECCOMP_OPERATORS.SCMP_CMP_EQ) return argument === value;
  if (operator === SECCOMP_OPERATORS.SCMP_CMP_GE) return argument >= value;
  if (operator === SECCOMP_OPERATORS.SCMP_CMP_GT) return argument > value;
  return (argument & value) === (valueTwo & value);
}

/** A wrong program may hold either half of an argument against either half of an operand. */
function tellingHalves(comparisons: readonly Comparison[]): bigint[] {
  const halves = comparisons.flatMap(({ value, valueTwo }) => [value, value >> 32n, valueTwo, valueTwo >> 32n]);
  const near = halves.flatMap((half) => [half - 1n, half, half + 1n]);
  return [...new Set([0n, ...near.map((half) => BigInt.asUintN(32, half))])];
}

/** Every combination of telling halves, or an even spread of them if they are too many. */
function trials(rules: readonly Rule[]): bigint[][] {
  const comparisons = rules.flatMap((rule) => rule.comparisons);
  const choices = Array.from({ length: ARGUMENT_COUNT }, (_, index) =>
    tellingHalves(comparisons.filter((comparison) => comparison.index === index)),
  );
  const total = choices.reduce((product, halves) => product * BigInt(halves.length) ** 2n, 1n);
  // Multiples of a large prime visit every combination once before they repeat.
  const STRIDE = 2n ** 89n - 1n;
  return Array.from({ length: Math.min(Number(total), MAX_TRIALS) }, (_, trial) => {
    let rest = (BigInt(trial) * STRIDE) % total;
    const pick = (halves: readonly bigint[]): bigint => {
      const half = halves[Number(rest % BigInt(halves.length))]!;
      rest /= BigInt(halves.length);
      return half;
    };
    return choices.map((halves) => (pick(halves) << 32n) | pick(halves));
  });
}

/** Arguments for which `run` gives neither the result of a rule that matches nor, if none does, the default. */
export function findMisjudged(
  rules: readonly Rule[],
  defaultResult: number,
  run: (args: readonly bigint[]) => number | undefined,
): bigint[] | undefined {
  // A lone rule is merged with nothing, and one without conditions takes the place of the others.
  if (rules.length < 2 || rules.some((rule) => rule.comparisons.length === 0)) return undefined;
  return trials(rules).find((args) => {
    const result = run(args);
    const matching = rules.filter((rule) => rule.comparisons.every((comparison) => holds(comparison, args)));
    return matching.length === 0 ? result !== defaultResult : !matching.some((rule) => rule.result === result);
  });
}
