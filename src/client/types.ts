/** The types of the executable's input and output, taken from its own source. */
import type { InferInput } from "valibot";
import type { resourcesSchema } from "../config/resources.ts";
import type { configSchema } from "../config/schema.ts";
import type { ErrorCode as Code } from "../errors.ts";
import type { Report as Ending } from "../foreground/report.ts";
import type { ContainerEvent as Event } from "../operations/events.ts";
import type { StateReport } from "../operations/state.ts";

/** `T` with no named type left in it. `Big` takes the place of a bigint. */
type SpelledOut<T, Big> = T extends bigint
  ? Big
  : T extends (infer Item)[]
    ? SpelledOut<Item, Big>[]
    : T extends object
      ? { [Key in keyof T]: SpelledOut<T[Key], Big> }
      : T;

function spellOut<T, Big>(): SpelledOut<T, Big> {
  return undefined as SpelledOut<T, Big>;
}

// The declaration of a value has its inferred type written in full, so the published ones need no other package.
export const config = spellOut<InferInput<ReturnType<typeof configSchema>>, bigint>();
export const resources = spellOut<InferInput<ReturnType<typeof resourcesSchema>>, bigint>();
export const output = spellOut<{ report: Ending; state: Omit<StateReport, "status">; event: Event }, number>();
// A union would keep its name, but as keys its members are listed.
export const unions = spellOut<{ codes: Record<Code, true>; statuses: Record<StateReport["status"], true> }, never>();

/** A `config.json`. A number above 2^53 must be a bigint. */
export type Config = typeof config;
/** `linux.resources` */
export type Resources = typeof resources;
export type ErrorCode = keyof typeof unions.codes;
export type Report = typeof output.report;
export type State = typeof output.state & { status: keyof typeof unions.statuses };
/** A counter above 2^53, such as the one that stands for no limit, is rounded. */
export type ContainerEvent = typeof output.event;
