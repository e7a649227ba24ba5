/** The options that several calls take, and how they become arguments. */
import { BuncError } from "./error.ts";

/** Where bunc can read the document that a call sends with it. */
export const DOCUMENT_PATH = "/dev/fd/4";

export interface ClientOptions {
  /** Where state is kept, as with `--root`. */
  root?: string;
  cgroupManager?: "cgroupfs" | "systemd" | "disabled";
  /** The default is the one in this package. */
  executable?: string;
  /** Gets each of bunc's warnings. The default is `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

export interface Abortable {
  /** Ends what the call has started. The call then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface ProcessOptions extends Abortable {
  /** Variables to set. None comes from the calling program. */
  env?: Readonly<Record<string, string>>;
  cwd?: string;
  /** A uid, or `UID:GID`. */
  user?: number | string;
  /** After this long, it is killed with all that it has started. */
  timeoutMs?: number;
}

export interface ProgramOptions extends ProcessOptions {
  /** The program and its arguments. No shell reads them. */
  command: readonly string[];
  /** Without it, stdin is empty. */
  stdin?: string | Uint8Array;
  /** How much to keep of stdout, and of stderr. The rest is read and dropped. The default is 1 MiB. */
  maxOutputBytes?: number;
  /** These get all of the output as it comes, also what is not kept. */
  onStdout?: (chunk: Uint8Array) => void;
  onStderr?: (chunk: Uint8Array) => void;
}

export const CLIENT_KEYS: readonly (keyof ClientOptions)[] = ["root", "cgroupManager", "executable", "onWarning"];
export const PROCESS_KEYS: readonly (keyof ProcessOptions)[] = ["signal", "env", "cwd", "user", "timeoutMs"];
export const PROGRAM_KEYS: readonly (keyof ProgramOptions)[] = [
  ...PROCESS_KEYS,
  "command",
  "stdin",
  "maxOutputBytes",
  "onStdout",
  "onStderr",
];

export function usage(message: string): BuncError {
  return new BuncError("usage", message);
}

/** A limit that is misspelled must not go unnoticed. */
export function refuseUnknown(options: object, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw usage("expected an object of options");
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw usage(`there is no option ${JSON.stringify(unknown)}`);
}

/** Each value is joined to its flag, so that none can be read as another. */
export function flags(values: Readonly<Record<string, string | number | boolean | undefined>>): string[] {
  return Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`));
}

export function seconds(name: string, milliseconds: number | undefined): string | undefined {
  if (milliseconds === undefined || milliseconds === Infinity) return undefined;
  if (typeof milliseconds !== "number" || !(milliseconds > 0)) throw usage(`${name}: expected a number above 0`);
  return (Math.ceil(milliseconds) / 1000).toFixed(3);
}

/** Variables may be secrets, so they are no arguments. They go in `document`, if there are any. */
export function describeProcess({ env = {}, cwd, user, timeoutMs }: ProcessOptions): {
  args: string[];
  document?: string;
} {
  const entries = Object.entries(env).map(([name, value]) => {
    if (!/^[^=\0]+$/.test(name) || typeof value !== "string" || value.includes("\0"))
      throw usage(`env: ${JSON.stringify(name)} is no name, or its value is no string without a NUL`);
    return `${name}=${value}\0`;
  });
  const document = entries.join("") || undefined;
  return {
    args: flags({ "env-file": document && DOCUMENT_PATH, cwd, user, timeout: seconds("timeoutMs", timeoutMs) }),
    document,
  };
}
