import { readTextIfPresent } from "./files.ts";

/** The name in the host's `/etc/passwd`, or `#UID`. No name service is asked. */
export function userName(uid: number): string {
  const passwd = readTextIfPresent("/etc/passwd") ?? "";
  const entries = passwd.split("\n").map((line) => line.split(":"));
  return entries.find((columns) => columns[2] === String(uid))?.[0] ?? `#${uid}`;
}
