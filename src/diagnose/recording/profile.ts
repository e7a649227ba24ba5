/** An allow-list in the form that the spec and the engines all read, and how recorded calls are added to one. */
import { formatJson } from "../../config/json.ts";
import { Errno } from "../../linux/errno.ts";
import type { SeccompArchitecture } from "../../linux/seccomp.ts";
import type { Condition } from "../../seccomp/verdict.ts";

export interface RecordedCall {
  name: string;
  architecture: SeccompArchitecture;
  conditions: Condition[];
  /** If the config's profile refused the call. */
  errno?: number;
}

interface Rule {
  comment?: string;
  names: string[];
  action: string;
  errnoRet?: number;
  args?: object[] | null;
  /** An engine applies a rule with these only to some containers. */
  includes?: object;
  excludes?: object;
}

/** It may have more keys, which are kept. */
export interface Profile {
  defaultAction: string;
  defaultErrnoRet?: number;
  architectures?: string[] | null;
  /** Engines take this in place of `architectures`, and refuse the two together. */
  archMap?: unknown;
  syscalls?: Rule[] | null;
}

export const EMPTY_PROFILE: Profile = { defaultAction: "SCMP_ACT_ERRNO", defaultErrnoRet: Errno.EPERM };

/** The rules that have these comments are written anew each time. */
const Comment = {
  WORKLOAD: "made by the workload",
  REFUSED: "refused to the workload, which may count on this errno",
  RUNTIME: "made by runc or crun before the workload starts",
} as const;

const ALLOW = "SCMP_ACT_ALLOW";

const isPlain = ({ args, includes, excludes }: Rule): boolean =>
  !args?.length && Object.keys({ ...includes, ...excludes }).length === 0;
const keyOf = ({ names, args }: Rule): string => `${names[0]} ${formatJson(args ?? [])}`;

function ruleOf({ name, conditions, errno }: RecordedCall): Rule {
  const args = conditions.length > 0 ? conditions : undefined;
  if (errno === undefined) return { comment: Comment.WORKLOAD, names: [name], action: ALLOW, args };
  return { comment: Comment.REFUSED, names: [name], action: "SCMP_ACT_ERRNO", errnoRet: errno, args };
}

/** Takes rules of one call each. A call that any run was allowed is allowed. */
function withoutOverruled(rules: readonly Rule[], given: readonly Rule[]): Rule[] {
  const allowing = [...given, ...rules].filter(({ action }) => action === ALLOW);
  const conditional = new Set(allowing.map(keyOf));
  const kept = new Map<string, Rule>();
  const whollyAllowed = new Set(given.flatMap((rule) => (rule.action === ALLOW && isPlain(rule) ? rule.names : [])));
  for (const rule of rules.filter((each) => each.action === ALLOW && isPlain(each))) {
    if (!whollyAllowed.has(rule.names[0]!)) kept.set(keyOf(rule), rule);
    whollyAllowed.add(rule.names[0]!);
  }
  for (const rule of rules.filter(({ names }) => !whollyAllowed.has(names[0]!))) {
    // A rule without conditions would decide for all arguments.
    const meetsAllowed = isPlain(rule)
      ? allowing.some(({ names }) => names.includes(rule.names[0]!))
      : conditional.has(keyOf(rule));
    if (rule.action === ALLOW || !meetsAllowed) kept.set(keyOf(rule), rule);
  }
  return [...kept.values()];
}

/** Joins the rules that differ only in their call, and puts all in an order that does not depend on the run. */
function grouped(rules: readonly Rule[]): Rule[] {
  const rank = (rule: Rule): number => Object.values<string>(Comment).indexOf(rule.comment!);
  const groups = Map.groupBy(rules, (rule) => `${rank(rule)} ${rule.errnoRet} ${isPlain(rule) ? "" : keyOf(rule)}`);
  return [...groups.keys()].sort().map((key) => {
    const group = groups.get(key)!;
    return { ...group[0]!, names: group.flatMap(({ names }) => names).sort() };
  });
}

/** `profile` with the calls of a workload, and those of the runtimes. Rules that bunc did not write stay as they are. */
export function extendProfile(
  profile: Profile,
  calls: readonly RecordedCall[],
  runtimeCalls: readonly string[],
): Profile {
  const isOwn = ({ comment }: Rule): boolean => Object.values<unknown>(Comment).includes(comment);
  const { own = [], given = [] } = Object.groupBy(profile.syscalls ?? [], (rule) => (isOwn(rule) ? "own" : "given"));
  const isNeeded = ({ errno }: RecordedCall): boolean => errno !== (profile.defaultErrnoRet ?? Errno.EPERM);
  const rules = [
    ...calls.filter(isNeeded).map(ruleOf),
    ...own.flatMap((rule) => rule.names.map((name) => ({ ...rule, names: [name] }))),
    ...runtimeCalls.map((name) => ({ comment: Comment.RUNTIME, names: [name], action: ALLOW })),
  ];
  const architectures = new Set([...(profile.architectures ?? []), ...calls.map(({ architecture }) => architecture)]);
  return {
    ...profile,
    architectures: profile.archMap ? profile.architectures : [...architectures],
    syscalls: [...given, ...grouped(withoutOverruled(rules, given))],
  };
}
