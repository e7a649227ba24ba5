/** An engine's configuration, merged from its files. Nothing about its shape is trusted. */
// Bun's own parser would add 370 kB to the executable.
import { parse as parseToml, TomlError } from "smol-toml";
import { BuncError } from "../../errors.ts";
import { listDirectory, openDirectory, readTextIfPresent } from "../../linux/files.ts";
import { tolerating } from "../../linux/syscall.ts";

type Table = Record<string, unknown>;

function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function merge(base: unknown, over: unknown): unknown {
  if (!isTable(base) || !isTable(over)) return over ?? base;
  return Object.fromEntries(Object.keys({ ...base, ...over }).map((key) => [key, merge(base[key], over[key])]));
}

function parseFile(path: string): unknown {
  const text = readTextIfPresent(path);
  if (!text?.trim()) return undefined;
  try {
    return path.endsWith(".json") ? JSON.parse(text) : parseToml(text, { integersAsBigInt: "asNeeded" });
  } catch (error) {
    const line = error instanceof TomlError ? `:${error.line}` : "";
    // The lines after the first quote the file, which may hold a password.
    const [reason] = (error instanceof Error ? error.message : String(error)).split("\n");
    throw new BuncError("invalid-config", `${path}${line}: ${reason}`);
  }
}

/** The files in `directory` whose names match, in the order in which engines read them. */
export function filesIn(directory: string, pattern: RegExp): string[] {
  using opened = tolerating(["ENOENT", "ENOTDIR"], () => openDirectory(directory));
  const entries = opened ? listDirectory(opened) : [];
  const names = entries.filter(({ name, isDirectory }) => !isDirectory && pattern.test(name)).map(({ name }) => name);
  return names.sort().map((name) => `${directory}/${name}`);
}

/** A value somewhere in the configuration. One that is absent, or of another type than is asked for, reads as empty. */
export class Settings {
  readonly value: unknown;
  readonly path: readonly string[];

  constructor(value: unknown, path: readonly string[] = []) {
    this.value = value;
    this.path = path;
  }

  /** Later files override earlier ones, and those that do not exist are passed over. */
  static read(files: readonly string[]): Settings {
    return new Settings(files.map(parseFile).reduce(merge, {}));
  }

  at(...keys: string[]): Settings {
    const value = keys.reduce((table, key) => (isTable(table) ? table[key] : undefined), this.value);
    return new Settings(value, [...this.path, ...keys]);
  }

  get name(): string {
    return this.path.at(-1) ?? "";
  }

  get text(): string | undefined {
    return typeof this.value === "string" && this.value !== "" ? this.value : undefined;
  }

  get texts(): string[] {
    return Array.isArray(this.value) ? this.value.filter((item) => typeof item === "string") : [];
  }

  get children(): Settings[] {
    return isTable(this.value) ? Object.keys(this.value).map((key) => this.at(key)) : [];
  }

  /** The first value, at any depth, that passes `test`. */
  find(test: (settings: Settings) => boolean): Settings | undefined {
    return test(this) ? this : this.children.map((child) => child.find(test)).find(Boolean);
  }

  /** As TOML spells the table. */
  toString(): string {
    return `[${this.path.map((key) => (key.includes(".") ? `'${key}'` : key)).join(".")}]`;
  }
}
