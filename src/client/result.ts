import type { Report } from "./types.ts";

/** How a program ended, what it printed and what it used. */
export interface Result extends Report {
  /** Read as UTF-8. */
  stdout: string;
  stderr: string;
  /** Whether either was longer than `maxOutputBytes`. */
  truncated: boolean;
}
