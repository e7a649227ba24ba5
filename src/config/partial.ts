/** Every schema fault of a config, and what can still be read of it. */
import * as v from "valibot";
import { type Problem, problemOf, UNREADABLE } from "./problem.ts";
import { type Config, configSchema } from "./schema.ts";

type Node = Record<PropertyKey, unknown>;

function markUnreadable(output: Node, path: readonly v.IssuePathItem[]): void {
  let node = output;
  for (const [index, step] of path.entries()) {
    const key = step.key as PropertyKey;
    // An earlier issue has marked or removed what this one is inside of.
    const property = Object.getOwnPropertyDescriptor(node, key);
    if (property?.get || (!property && step.type === "map")) return;
    if (step.type === "map" && step.origin === "key") delete node[key];
    else if (index === path.length - 1) {
      Object.defineProperty(node, key, {
        enumerable: true,
        get: () => {
          throw UNREADABLE;
        },
      });
    } else {
      // A dictionary with a fault in it misses the last step of its schema.
      if (node[key] instanceof Map) node[key] = Object.fromEntries(node[key]);
      node = node[key] as Node;
    }
  }
}

/** Reading a field of `config` that has a problem throws `UNREADABLE`: use it only in the rules of a `Review`. */
export function parsePartially(document: unknown): { config?: Config; problems: Problem[] } {
  const { output, issues = [] } = v.safeParse(configSchema(), document);
  const problems = issues.map(problemOf);
  if (issues.some(({ path }) => !path)) return { problems };
  for (const { path } of issues) markUnreadable(output as Node, path!);
  return { config: output as Config, problems };
}

/** `config` with other values for some of `linux`. Unlike a copy, this reads no field. */
export function withLinux(config: Config, changes: Partial<Config["linux"]>): Config {
  const linux: unknown = Object.create(config.linux, Object.getOwnPropertyDescriptors(changes));
  return Object.create(config, { linux: { value: linux } }) as Config;
}
