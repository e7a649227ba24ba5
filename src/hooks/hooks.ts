/** The hooks that run in the runtime's own namespaces. The init runs the other two kinds. */
import { hookLabel } from "../config/hooks.ts";
import type { Hook, HookKind, Hooks } from "../config/schema.ts";
import { applying, BuncError, type Log } from "../errors.ts";
import { exists } from "../linux/files.ts";
import { type RunOptions, runProgram } from "../linux/spawn.ts";
import { step } from "../steps.ts";
import { hookError } from "./hook-error.ts";

const OUTPUT_TAIL_BYTES = 1024;

interface State {
  bundle: string;
}

type Supervision = Pick<RunOptions, "cancel" | "started">;

function runHook(hook: Hook, kind: HookKind, index: number, state: State, supervision?: Supervision): void {
  const field = hookLabel(kind, index, hook.path);
  const program = {
    path: hook.path,
    args: hook.args?.length ? hook.args : [hook.path],
    env: hook.env,
    // An engine may remove the bundle before it deletes the container.
    cwd: exists(state.bundle) ? state.bundle : "/",
  };
  const timeoutMs = hook.timeout && hook.timeout * 1000;
  const options = { input: JSON.stringify(state), timeoutMs, keepBytes: OUTPUT_TAIL_BYTES, ...supervision };
  const outcome = applying(field, () => runProgram(program, options), "hook-failed");
  step(`hooks.${kind}[${index}]`);
  if (outcome.exit.code !== 0) throw hookError(field, outcome);
}

/** Runs the hooks in order, and stops at the first that fails. */
export function runHooks(
  hooks: Hooks | undefined,
  kind: "prestart" | "createRuntime" | "poststart",
  state: State,
  supervision: Supervision,
): void {
  hooks?.[kind]?.forEach((hook, index) => runHook(hook, kind, index, state, supervision));
}

/** These all run, whichever of them fail. */
export function runPoststopHooks(hooks: Hooks, state: State, log: Log): void {
  hooks.poststop?.forEach((hook, index) => {
    try {
      runHook(hook, "poststop", index, state);
    } catch (error) {
      if (!(error instanceof BuncError)) throw error;
      log.warn(error.message);
    }
  });
}
