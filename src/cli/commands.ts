import type { BuncCommand, Invocation } from "./command.ts";
import defer * as checkpoint from "./commands/checkpoint.ts";
import defer * as completion from "./commands/completion.ts";
import defer * as create from "./commands/create.ts";
import defer * as remove from "./commands/delete.ts";
import defer * as devices from "./commands/devices.ts";
import defer * as doctor from "./commands/doctor.ts";
import defer * as events from "./commands/events.ts";
import defer * as exec from "./commands/exec.ts";
import defer * as features from "./commands/features.ts";
import defer * as files from "./commands/files.ts";
import defer * as kill from "./commands/kill.ts";
import defer * as list from "./commands/list.ts";
import defer * as mounts from "./commands/mounts.ts";
import defer * as pause from "./commands/pause.ts";
import defer * as ps from "./commands/ps.ts";
import defer * as restore from "./commands/restore.ts";
import defer * as resume from "./commands/resume.ts";
import defer * as run from "./commands/run.ts";
import defer * as spec from "./commands/spec.ts";
import defer * as start from "./commands/start.ts";
import defer * as state from "./commands/state.ts";
import defer * as stop from "./commands/stop.ts";
import defer * as update from "./commands/update.ts";
import defer * as validate from "./commands/validate.ts";
import defer * as wait from "./commands/wait.ts";

export interface CommandModule {
  define(invocation: Invocation): BuncCommand;
}

/** In the order of the help. Only the command that is called gets loaded, with what it imports. */
export const COMMANDS: Readonly<Record<string, CommandModule>> = {
  create,
  start,
  run,
  exec,
  state,
  list,
  events,
  ps,
  pause,
  resume,
  update,
  mounts,
  devices,
  files,
  wait,
  stop,
  kill,
  delete: remove,
  checkpoint,
  restore,
  spec,
  validate,
  doctor,
  features,
  completion,
};
