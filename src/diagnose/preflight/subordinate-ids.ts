/** The ids beside their own that an ordinary user may map, as subuid(5) and subgid(5) give them. */
import { effectiveUid } from "../../linux/caller.ts";
import { readTextIfPresent } from "../../linux/files.ts";
import { userName } from "../../linux/passwd.ts";
import { tolerating } from "../../linux/syscall.ts";

export interface IdRange {
  start: number;
  size: number;
}

/** `owners` are the user's name and uid. */
export function parseSubordinateIds(text: string, owners: readonly string[]): IdRange[] {
  return [...text.matchAll(/^([^:\n]+):(\d+):(\d+)$/gm)]
    .filter(([, owner]) => owners.includes(owner!))
    .map(([, , start, size]) => ({ start: Number(start), size: Number(size) }));
}

/** Ranges that touch count as one. */
export function isCovered({ start, size }: IdRange, ranges: readonly IdRange[]): boolean {
  let next = start;
  for (const range of ranges.toSorted((a, b) => a.start - b.start)) {
    if (range.start <= next) next = Math.max(next, range.start + range.size);
  }
  return next >= start + size;
}

/** `isComplete` is false if a name service, which bunc does not ask, may know the user or more ranges. */
export function subordinateIds(kind: "uid" | "gid"): { ranges: IdRange[]; isComplete: boolean } {
  const name = userName(effectiveUid());
  const text = tolerating(["EACCES"], () => readTextIfPresent(`/etc/sub${kind}`) ?? "");
  const services = readTextIfPresent("/etc/nsswitch.conf") ?? "";
  return {
    ranges: parseSubordinateIds(text ?? "", [name, String(effectiveUid())]),
    isComplete: text !== undefined && !name.startsWith("#") && !/^subid:[ \t]*(?!files)\w/m.test(services),
  };
}

export function subordinateIdAdvice(kind: "uid" | "gid", { start, size }: IdRange): string {
  const name = userName(effectiveUid()).replace(/^#\d+$/, "USER");
  return `as root, run "usermod --add-sub${kind}s ${start}-${start + size - 1} ${name}"`;
}
