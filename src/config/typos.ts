/** What is probably not what its writer meant, though the spec has a runtime pass over it. */
import { quote } from "../errors.ts";
import { CAPABILITIES } from "../linux/capabilities.ts";
import { MOUNT_OPTIONS } from "../linux/mount-options.ts";
import type { Problem, Review } from "./problem.ts";
import { CAPABILITY_SETS } from "./process.ts";
import { type Config, configSchema } from "./schema.ts";

/** The fewest insertions, deletions, changes and swaps of neighbours that turn `a` into `b`. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  for (let i = 1; i <= a.length; i++) {
    const [above, row] = [rows[i - 1]!, [i]];
    for (let j = 1; j <= b.length; j++) {
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? rows[i - 2]![j - 2]! + 1 : Infinity;
      row.push(Math.min(above[j]! + 1, row[j - 1]! + 1, above[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1), swap));
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

/** The name that `word` is most likely a slip for. Case and punctuation do not count. */
export function closest(word: string, names: Iterable<string>): string | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/^cap_|[^\p{L}\d]/gu, "");
  const folded = fold(word);
  let best: string | undefined;
  let bound = folded.length < 3 ? 0 : folded.length < 8 ? 1 : 2;
  for (const name of names) {
    const other = fold(name);
    const edits = Math.abs(other.length - folded.length) > bound ? Infinity : distance(folded, other);
    if (edits <= bound) [best, bound] = [name, edits - 1];
  }
  return best;
}

/** The properties through which valibot's schemas hold others. */
interface SchemaNode {
  wrapped?: SchemaNode;
  getter?: () => SchemaNode;
  pipe?: SchemaNode[];
  entries?: Record<string, SchemaNode>;
  item?: SchemaNode;
  value?: SchemaNode;
}

/** The keys that a schema knows, at every level. */
interface Outline {
  fields?: Map<string, Outline>;
  /** Of an array's items, or a dictionary's values. */
  members?: Outline;
}

function outlineOf(node: SchemaNode): Outline {
  const inner = node.wrapped ?? node.getter?.();
  if (inner) return outlineOf(inner);
  if (node.pipe) return Object.assign({}, ...node.pipe.map(outlineOf)) as Outline;
  const member = node.item ?? node.value;
  if (member) return { members: outlineOf(member) };
  if (!node.entries) return {};
  return { fields: new Map(Object.entries(node.entries).map(([key, field]) => [key, outlineOf(field)])) };
}

export function configOutline(): Outline {
  return outlineOf(configSchema() as SchemaNode);
}

/** The paths of the fields that are in no array or dictionary. */
function fixedPaths({ fields }: Outline, prefix: string): string[] {
  return [...(fields ?? [])].flatMap(([key, field]) => [prefix + key, ...fixedPaths(field, `${prefix}${key}.`)]);
}

/** The spec's keys for other platforms. */
const FOREIGN = ["windows", "solaris", "vm", "zos", "freebsd", "commandline", "username"];

/** Unknown keys that are close to a known one, or are known in one other place. */
export function keyTypos(document: unknown): Problem[] {
  const outline = configOutline();
  const homes = Map.groupBy(fixedPaths(outline, ""), (path) => path.split(".").at(-1)!.toLowerCase());
  const problems: Problem[] = [];
  const visit = (value: unknown, { fields, members }: Outline, path: string): void => {
    if (typeof value !== "object" || value === null) return;
    for (const [key, member] of Object.entries(value)) {
      if (members) visit(member, members, `${path}[${Array.isArray(value) ? key : quote(key)}]`);
      if (!fields || Array.isArray(value) || FOREIGN.includes(key.toLowerCase())) continue;
      const pathTo = (name: string): string =>
        /^[\w-]{1,99}$/.test(name) ? `${path}.${name}` : `${path}[${quote(name)}]`;
      const known = fields.keys().find((name) => name.toLowerCase() === key.toLowerCase());
      if (known) {
        visit(member, fields.get(known)!, pathTo(known));
        continue;
      }
      const [near, elsewhere] = [closest(key, fields.keys()), homes.get(key.toLowerCase())];
      const meant = near ? quote(near) : elsewhere?.length === 1 && !path.includes("[") ? elsewhere[0] : undefined;
      if (!meant) continue;
      const message = `is not a field here, and is ignored; did you mean ${meant}?`;
      problems.push({ path: pathTo(key).replace(/^\./, ""), message, warning: true });
    }
  };
  visit(document, outline, "");
  return problems;
}

/** Their own options are few, and none is close to a mount flag. Other filesystems have such as `nouuid`. */
const PLAIN_FILESYSTEMS = ["", "none", "bind", "tmpfs", "proc", "sysfs", "devpts", "mqueue", "cgroup", "cgroup2"];

/** Suggests a name for each capability and mount flag that is unknown. */
export function checkValueTypos(config: Config, review: Review): void {
  const suggest = (path: string, word: string, names: readonly string[]): void => {
    const meant = names.includes(word) ? undefined : closest(word, names);
    if (meant) review.warn(path, `did you mean ${quote(meant)}?`);
  };
  for (const set of CAPABILITY_SETS) {
    review.each(
      () => config.process?.capabilities?.[set],
      (name, index) => suggest(`process.capabilities.${set}[${index}]`, name, CAPABILITIES),
    );
  }
  const flags = [...MOUNT_OPTIONS.keys()];
  review.each(
    () => config.mounts,
    (mount, index) =>
      review.each(
        () => (PLAIN_FILESYSTEMS.includes(mount.type ?? "") ? mount.options : []),
        (option, position) => /[=,]/.test(option) || suggest(`mounts[${index}].options[${position}]`, option, flags),
      ),
  );
}
