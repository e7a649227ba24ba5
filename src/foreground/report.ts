/** `--report`: why a process ended, and what it used. */
import type { CgroupRecord } from "../cgroup/cgroup.ts";
import { isV2, v1Directory } from "../cgroup/layout.ts";
import { applying } from "../errors.ts";
import { Init } from "../init/init.ts";
import type { Fd } from "../linux/fd.ts";
import { openOutput, readTextIfPresent } from "../linux/files.ts";
import { type Exit, type ProcessHandle, statusField } from "../linux/process.ts";
import { Signal, signalName } from "../linux/signals.ts";
import { tolerating } from "../linux/syscall.ts";
import type { Container } from "../state/container.ts";

export interface Report {
  reason: "exit" | "signal" | "timeout" | "oom";
  /** `null` if a signal ended the process. */
  exitCode: number | null;
  /** Such as `SIGSEGV`. */
  signal: string | null;
  wallMs: number;
  /** `null` where it cannot be measured. */
  cpuMs: number | null;
  peakMemoryBytes: number | null;
}

function numberIn(directory: string | undefined, file: string, pattern: RegExp = /^(\d+)/): number | undefined {
  const digits = directory && pattern.exec(readTextIfPresent(`${directory}/${file}`) ?? "")?.[1];
  return digits ? Number(digits) : undefined;
}

function usageOf(record: CgroupRecord | undefined): Pick<Report, "cpuMs" | "peakMemoryBytes"> {
  if (!record?.owned) return { cpuMs: null, peakMemoryBytes: null };
  const nanoseconds = numberIn(v1Directory(record, "cpuacct"), "cpuacct.usage");
  const microseconds =
    nanoseconds === undefined
      ? numberIn(record.unified, "cpu.stat", /^usage_usec (\d+)/m)
      : Math.round(nanoseconds / 1000);
  const peak = isV2(record)
    ? numberIn(record.unified, "memory.peak")
    : numberIn(v1Directory(record, "memory"), "memory.max_usage_in_bytes");
  return { cpuMs: microseconds === undefined ? null : microseconds / 1000, peakMemoryBytes: peak ?? null };
}

/** How the program ended. `zig-init/supervisor.zig` passes that on by its own status and name. */
function exitOf(child: ProcessHandle, isSupervisor: boolean): Exit {
  const exit = child.peek();
  const isPassedOn = isSupervisor && (exit.code ?? 0) > 128 && statusField(child.pid, "Name") === "bunc-signalled";
  return isPassedOn ? { signal: exit.code! - 128 } : exit;
}

export class Reporter implements Disposable {
  readonly #file: Fd;
  #placeholder: Init | undefined;
  #container: Container | undefined;
  #isFirstProcess = false;
  #oomKills = 0;
  #startMs = 0;
  #report: Report | undefined;

  /** The file is emptied now, so that no earlier report is taken for this one. */
  constructor(path: string) {
    this.#file = applying("--report", () => openOutput(path), "usage");
  }

  /** Just before the process runs its program. The figures of a cgroup are only those of its first process. */
  begin(container: Container, isFirstProcess: boolean): void {
    this.#container = container;
    this.#isFirstProcess = isFirstProcess;
    if (!isFirstProcess) this.#oomKills = container.cgroup.oomKills();
    if (isFirstProcess && container.record.cgroup.unit) {
      // systemd removes a scope as soon as it is empty, and its figures with it.
      this.#placeholder = new Init(container.id, 0);
      container.cgroup.attach(this.#placeholder.intermediate.pid);
    }
    this.#startMs = performance.now();
  }

  /** Before the process is reaped. One that has been sent SIGKILL may not have exited yet, if it is frozen. */
  measure(child: ProcessHandle, isTimedOut: boolean): void {
    const wallMs = Math.round((performance.now() - this.#startMs) * 1000) / 1000;
    const { record, cgroup } = this.#container!;
    const exit = child.awaitExit(0)
      ? exitOf(child, this.#isFirstProcess && Boolean(record.isSupervised))
      : { signal: Signal.KILL };
    // A shell outlives the program that the kernel kills, and fails for that.
    const isOom = exit.code !== 0 && cgroup.oomKills() > this.#oomKills;
    this.#report = {
      reason: isTimedOut ? "timeout" : isOom ? "oom" : exit.signal === undefined ? "exit" : "signal",
      exitCode: exit.code ?? null,
      signal: exit.signal === undefined ? null : signalName(exit.signal),
      wallMs,
      ...usageOf(this.#isFirstProcess ? record.cgroup : undefined),
    };
    this.#placeholder?.[Symbol.dispose]();
  }

  /** It comes last, so whoever has the report knows that the cleaning up is done. */
  write(): void {
    applying(
      "--report",
      () => tolerating(["EPIPE", "ECONNRESET"], () => this.#file.write(`${JSON.stringify(this.#report)}\n`)),
      "system",
    );
  }

  [Symbol.dispose](): void {
    this.#placeholder?.[Symbol.dispose]();
    this.#file.close();
  }
}
