import { BuncError } from "../errors.ts";
import { userName } from "../linux/passwd.ts";
import type { Runtime } from "../state/runtime.ts";
import { report, type StateReport } from "./state.ts";

/** A container that vanishes meanwhile is left out. So is one that cannot be read, with a warning. */
export function list({ store, log }: Runtime): StateReport[] {
  const names = new Map<number, string>();
  return store.ids().flatMap((id) => {
    try {
      using container = store.load(id);
      const { ownerUid } = container.record;
      if (!names.has(ownerUid)) names.set(ownerUid, userName(ownerUid));
      return [report(container, names.get(ownerUid)!)];
    } catch (error) {
      if (!(error instanceof BuncError)) throw error;
      if (error.code !== "not-found") log.warn(error.message);
      return [];
    }
  });
}
