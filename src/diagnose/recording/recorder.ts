/**
 * `bunc-recorder`: the monitor that writes down the calls of a workload. It is a tracer, and leaves the filter as it is.
 * A filter that notified it of every call would be faster, but a signal makes a notified call fail with EINTR, even
 * `fork` or `close`.
 */
import { formatJson } from "../../config/json.ts";
import { BuncError } from "../../errors.ts";
import type { Libseccomp } from "../../linux/libseccomp.ts";
import { seize, traceCalls } from "../../linux/ptrace.ts";
import { errnoOf, SECCOMP_ACTIONS, type SystemCall } from "../../linux/seccomp.ts";
import { SystemError } from "../../linux/syscall.ts";
import { ABIS } from "../../seccomp/abi.ts";
import { openLibseccomp } from "../../seccomp/compile.ts";
import { identifyCall, verdictOn } from "../../seccomp/verdict.ts";
import { type MonitorOutput, runMonitor } from "../monitor.ts";
import { ProfileFile } from "./profile-file.ts";
import { extendProfile, type RecordedCall } from "./profile.ts";
import { RUNTIME_CALLS } from "./runtime-calls.ts";

export interface RecorderJob {
  pid: number;
  path: string;
  /** What the config's profile compiles to, in base64. */
  program?: string;
}

/** The first calls that the init makes under the filter: for a hook or a supervisor, and to run the program. */
const FIRST_CALLS: readonly string[] = ["getpid", "execve"];

const MAX_RULES_OF_A_CALL = 32;
const MAX_UNNAMED_CALLS = 5;

/** A call that the profile leaves to its agent is taken to have been made. */
function isAllowed(result: number): boolean {
  const { SCMP_ACT_ALLOW, SCMP_ACT_LOG, SCMP_ACT_NOTIFY } = SECCOMP_ACTIONS;
  return result === SCMP_ACT_ALLOW || result === SCMP_ACT_LOG || result === SCMP_ACT_NOTIFY;
}

/** Those of the runtimes' calls that the config's profile allows, whatever their arguments. */
function allowedRuntimeCalls(library: Libseccomp, program: Uint8Array | undefined): string[] {
  return RUNTIME_CALLS.filter((name) => {
    const number = library.numberOf(name) ?? -1;
    const { result, conditions } = verdictOn(program, { audit: ABIS[0]!.audit, number, args: [] });
    return number >= 0 && isAllowed(result) && conditions.length === 0;
  });
}

class Recorder {
  readonly #library = openLibseccomp();
  readonly #program: Uint8Array | undefined;
  readonly #runtimeCalls: string[];
  readonly #file: ProfileFile;
  readonly #output: MonitorOutput;
  /** By `keyOf`, the calls that have nothing more to tell. */
  readonly #settled = new Set<string>();
  /** By `keyOf`, the conditions that the others have been seen with. */
  readonly #seen = new Map<string, Set<string>>();
  #unnamedCount = 0;
  #isUnderFilter = false;
  #unsaved: RecordedCall[] = [];
  #hasFailed = false;

  constructor({ path, program }: RecorderJob, output: MonitorOutput) {
    this.#program = program === undefined ? undefined : Uint8Array.fromBase64(program);
    this.#runtimeCalls = allowedRuntimeCalls(this.#library, this.#program);
    this.#file = new ProfileFile(path);
    this.#output = output;
  }

  /** A new call is in the file before it is made, so the file is complete however the workload ends. */
  record(call: SystemCall): void {
    const key = `${call.audit} ${call.number}`;
    if (this.#settled.has(key)) return;
    const identity = identifyCall(this.#library, call);
    this.#isUnderFilter ||= FIRST_CALLS.includes(identity?.name ?? "");
    if (!this.#isUnderFilter) return;
    if (!identity) return this.#passOverUnnamed(key, call.number);
    const { result, conditions } = verdictOn(this.#program, call);
    if (conditions.length === 0) this.#settled.add(key);
    else if (!this.#isNew(key, formatJson(conditions), identity.name)) return;
    const errno = errnoOf(result);
    if (!isAllowed(result) && errno === undefined) return;
    this.#unsaved.push({ ...identity, conditions, errno });
    this.save();
  }

  #passOverUnnamed(key: string, number: number): void {
    if (this.#unnamedCount++ >= MAX_UNNAMED_CALLS) return;
    this.#settled.add(key);
    this.#warn(`the call ${number} is left out, since libseccomp has no name for it`);
  }

  #isNew(key: string, conditions: string, name: string): boolean {
    const seen = this.#seen.getOrInsert(key, new Set());
    if (seen.has(conditions)) return false;
    if (seen.add(conditions).size <= MAX_RULES_OF_A_CALL) return true;
    this.#settled.add(key);
    this.#warn(`${name} is recorded with only its first ${MAX_RULES_OF_A_CALL} sets of arguments`);
    return false;
  }

  /** The workload runs on if this fails, and the next call tries again. */
  save(): void {
    if (this.#unsaved.length === 0) return;
    try {
      this.#file.extend((profile) => extendProfile(profile, this.#unsaved, this.#runtimeCalls));
      this.#unsaved = [];
    } catch (error) {
      if (!(error instanceof BuncError || error instanceof SystemError)) throw error;
      if (!this.#hasFailed) this.#warn(error.message);
      this.#hasFailed = true;
    }
  }

  #warn(message: string): void {
    this.#output.print(`warning: recording the seccomp profile: ${message}`);
  }
}

export function runRecorder(): void {
  runMonitor((job: RecorderJob, output) => {
    const recorder = new Recorder(job, output);
    try {
      seize(job.pid);
    } catch (error) {
      const cause = "another tracer has the process, or kernel.yama.ptrace_scope or a security policy forbids it";
      throw new BuncError("unsupported", `${(error as Error).message} (${cause})`);
    }
    return () => {
      traceCalls({ call: (call) => recorder.record(call), exit: (tid) => tid === job.pid && output.close() });
      recorder.save();
      output.close();
    };
  });
}
