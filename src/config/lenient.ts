/** The second reading of a document that has failed the spec's schema: it makes each repair that `repairs.ts` has. */
import * as v from "valibot";
import { BuncError } from "../errors.ts";
import { parseJson, parseJsonText } from "./json.ts";
import { type Problem, problemOf } from "./problem.ts";
import { findRepair } from "./repairs.ts";
import type { Schema } from "./types.ts";

type Node = Record<PropertyKey, unknown>;

export interface Reading<T> {
  /** Absent if one of the problems is fatal. */
  output?: T;
  problems: Problem[];
}

/** A repair can bring a further fault to light: `null` becomes an object, which then lacks a field. */
const MAX_ROUNDS = 4;

/** A known key matches in any letter case, and the last spelling counts. */
function keyIn(node: Node, { type, key }: v.IssuePathItem): string {
  const name = String(key);
  if (type !== "object") return name;
  return Object.keys(node).findLast((own) => own.toLowerCase() === name.toLowerCase() && node[own] !== null) ?? name;
}

function nodeAt(document: unknown, steps: readonly v.IssuePathItem[]): Node | undefined {
  return steps.reduce((node, step) => node?.[keyIn(node, step)] as Node | undefined, document as Node | undefined);
}

/** Changes `document`, and returns the problem that is then left of `issue`. */
function repair(document: unknown, issue: v.BaseIssue<unknown>): Problem {
  const problem = problemOf(issue);
  const steps: readonly v.IssuePathItem[] = issue.path ?? [];
  const last = steps.at(-1);
  if (!last) return problem;
  const parent = nodeAt(document, steps.slice(0, -1));
  // An earlier repair has taken out what this fault is in.
  if (!parent) return { ...problem, tolerated: {} };

  const key = keyIn(parent, last);
  const shape = steps.map((step) => (step.type === "object" ? `.${String(step.key)}` : "[]")).join("");
  const mended =
    last.type === "map" && last.origin === "key" ? undefined : findRepair(shape)?.(parent[key], last.input as Node);
  if (!mended) return problem;
  if (mended.dropsParent) {
    const holder = nodeAt(document, steps.slice(0, -2))!;
    delete holder[keyIn(holder, steps.at(-2)!)];
  } else if (mended.value === undefined) delete parent[key];
  else parent[key] = mended.value;
  return { ...problem, tolerated: { effect: mended.effect } };
}

/** Closes the gaps that removed entries have left in lists. Their indexes are needed until a round is over. */
function compact(value: unknown): unknown {
  if (Array.isArray(value)) return value.flatMap((item) => [compact(item)]);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, compact(item)]));
}

function repairAll<T>(schema: Schema<T, unknown>, original: unknown): Reading<T> {
  let problems: Problem[] = [];
  for (let document = original, round = 1; ; document = compact(document), round++) {
    const { success, output, issues } = v.safeParse(schema, document);
    if (success) return { output, problems };
    const left = issues.map((issue) => (round < MAX_ROUNDS ? repair(document, issue) : problemOf(issue)));
    problems = problems.concat(left);
    if (left.some(({ tolerated }) => !tolerated)) return { problems };
  }
}

/** Go's decoder stops after the first value. What follows may be passed over only if it cannot hold a setting. */
function withoutTrailingText(text: string): string {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '"') for (at++; at < text.length && text[at] !== '"'; at++) at += Number(text[at] === "\\");
    else if (text[at] === "{") depth++;
    else if (text[at] === "}" && --depth === 0) return text.includes(":", at) ? text : text.slice(0, at + 1);
  }
  return text;
}

function orFault(parse: () => unknown): unknown {
  try {
    return parse();
  } catch (error) {
    if (error instanceof BuncError) return error;
    throw error;
  }
}

export function readLeniently<T>(schema: Schema<T, unknown>, bytes: Uint8Array): Reading<T> {
  const strict = orFault(() => parseJson(bytes));
  if (!(strict instanceof BuncError)) return repairAll(schema, strict);
  // A byte that is not UTF-8 becomes half of a surrogate pair, which the schema then finds by its field.
  const text = new TextDecoder().decode(bytes).replaceAll("\ufffd", String.fromCharCode(0xdc00));
  const document = orFault(() => parseJsonText(withoutTrailingText(text)));
  const reading = document instanceof BuncError ? undefined : repairAll(schema, document);
  return reading?.output === undefined ? { problems: [{ path: "", message: strict.message }] } : reading;
}
