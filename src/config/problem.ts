import type { BaseIssue } from "valibot";
import { type ErrorCode, quote } from "../errors.ts";

/** Something wrong with one field of a config. */
export interface Problem {
  /** Such as `linux.namespaces[1].type`. */
  path: string;
  message: string;
  /** If absent, `invalid-config`. */
  code?: ErrorCode;
  /** The container can be made regardless. */
  warning?: boolean;
  /** The spec forbids it, so `validate` calls it an error. But runc runs it, and so does bunc. */
  tolerated?: Tolerated;
}

export interface Tolerated {
  /** What bunc leaves out or does instead. If there is nothing to say, there is no warning. */
  effect?: string;
}

/** Spells a path as `linux.namespaces[1].type`, or `linux.sysctl["net.core.somaxconn"]`. */
export function problemOf(issue: BaseIssue<unknown>): Problem {
  const steps = (issue.path ?? []).map(({ type, key }) => {
    if (type === "array") return `[${key}]`;
    return type === "map" ? `[${quote(String(key))}]` : `.${String(key)}`;
  });
  return { path: steps.join("").replace(/^\./, ""), message: issue.message };
}

/** Whether it keeps a container from being made. */
export function isFatal({ warning, tolerated }: Problem): boolean {
  return !warning && !tolerated;
}

/** What a command that goes on says of a problem, if anything. */
export function warningOf({ path, message, tolerated }: Problem): string | undefined {
  if (!tolerated) return `${path}: ${message}`;
  return tolerated.effect && `${path}: ${message}; ${tolerated.effect}`;
}

/** In the config that `validate` checks, reading a field that failed the schema throws this. */
export const UNREADABLE: unique symbol = Symbol("unreadable");

/**
 * Runs rules and collects their problems. A rule is abandoned when it reads a field that failed the schema, so whatever
 * is reported rests on good fields alone. The smaller the rules, the more is reported at once.
 */
export class Review {
  readonly problems: Problem[] = [];

  error(path: string, message: string, code?: ErrorCode): void {
    this.problems.push({ path, message, code });
  }

  warn(path: string, message: string): void {
    this.problems.push({ path, message, warning: true });
  }

  tolerate(path: string, message: string, effect?: string): void {
    this.problems.push({ path, message, tolerated: { effect } });
  }

  rule(check: () => unknown): void {
    try {
      check();
    } catch (error) {
      if (error !== UNREADABLE) throw error;
    }
  }

  /** Each of `checks` is a rule of its own for each item. */
  each<T>(list: () => readonly T[] | undefined, ...checks: ((item: T, index: number) => unknown)[]): void {
    this.rule(() => {
      const items = list() ?? [];
      for (let index = 0; index < items.length; index++) {
        for (const check of checks) this.rule(() => check(items[index]!, index));
      }
    });
  }
}
