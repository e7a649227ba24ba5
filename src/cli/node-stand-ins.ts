/**
 * What the build gives commander in place of the Node modules that it imports. Loading those takes a fifth of a
 * container's start, and commander needs all but `EventEmitter` only for colours and for subcommands in other files.
 */

type Listener = (...args: unknown[]) => void;

export class EventEmitter {
  readonly #listeners = new Map<string, Listener[]>();

  on(event: string, listener: Listener): this {
    const listeners = this.#listeners.get(event);
    if (listeners) listeners.push(listener);
    else this.#listeners.set(event, [listener]);
    return this;
  }

  emit(event: string, ...args: unknown[]): void {
    for (const listener of this.#listeners.get(event) ?? []) listener(...args);
  }

  listenerCount(event: string): number {
    return this.#listeners.get(event)?.length ?? 0;
  }
}

export function stripVTControlCharacters(text: string): string {
  return text;
}

/** Given the real one, the compiler could not tell what is used of it, and would have to keep all of Bun. */
export const process = { env: {} };
export const [childProcess, fs, path] = [undefined, undefined, undefined];
