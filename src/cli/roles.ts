/** What bunc runs itself for. The parentheses keep these names apart from any command's. */
import defer * as blockedCalls from "../diagnose/blocked-calls.ts";
import defer * as denials from "../diagnose/denials/listener.ts";
import defer * as recorder from "../diagnose/recording/recorder.ts";
import type { Log } from "../errors.ts";
import defer * as dieWithCaller from "../foreground/die-with-caller.ts";
import defer * as output from "../linux/output.ts";
import defer * as trial from "../seccomp/trial.ts";

export const ROLES: Readonly<Record<string, (argument: string, log: Log) => void>> = {
  "(warden)": (target, log) => dieWithCaller.runWatcher(target, log),
  "(writer)": () => output.runWriter(),
  "(probe)": (first) => blockedCalls.runProbe(first),
  "(seccomp)": () => trial.runTrial(),
  "(denials)": () => denials.runDenialsListener(),
  "(recorder)": () => recorder.runRecorder(),
};
