/** Giving a process its monitors: what its plan needs for them, and starting each when the init is ready for it. */
import type { DenialsJob } from "../diagnose/denials/listener.ts";
import { type MonitorStart, startMonitor } from "../diagnose/monitor.ts";
import type { RecorderJob } from "../diagnose/recording/recorder.ts";
import { BuncError } from "../errors.ts";
import type { Handlers } from "../init/channel.ts";
import { type Fd, stderr } from "../linux/fd.ts";
import { Deadline } from "../linux/poll.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { SECCOMP_NEW_LISTENER } from "../linux/seccomp.ts";
import { check, syscall } from "../linux/syscall.ts";
import { isTerminal } from "../linux/terminal.ts";
import type { Filter, Process } from "../plan/types.ts";
import { notifyingProgram } from "../seccomp/notifying.ts";
import type { Container } from "../state/container.ts";
import type { Monitoring } from "../state/record.ts";
import type { Runtime } from "../state/runtime.ts";
import { canInspectNonDumpable, planFilter } from "./process-host.ts";
import { savedConfig } from "./saved-config.ts";

/** A monitor that is still there by then has a daemon to look after. */
const EXIT_TIMEOUT_MS = 200;

function notifyingFilter({ program, flags }: Filter): Filter {
  const random = new BigUint64Array(1);
  check(syscall("getrandom", random, random.byteLength, 0), "getrandom");
  const notifying = notifyingProgram(Uint8Array.fromBase64(program), random[0]!);
  return { program: notifying.toBase64(), flags: flags | SECCOMP_NEW_LISTENER, cookie: String(random[0]) };
}

export class Monitors {
  readonly #runtime: Runtime;
  readonly #container: Container;
  readonly #monitoring: Monitoring;
  readonly #isInForeground: boolean;
  readonly #started: ProcessHandle[] = [];

  constructor(runtime: Runtime, container: Container, monitoring: Monitoring, isInForeground: boolean) {
    this.#runtime = runtime;
    this.#container = container;
    this.#monitoring = monitoring;
    this.#isInForeground = isInForeground;
  }

  addTo(plan: Process): void {
    const { explainDenials, recordSeccomp } = this.#monitoring;
    if (explainDenials && plan.filter) plan.filter = { ...plan.filter, value: notifyingFilter(plan.filter.value) };
    if (recordSeccomp) plan.traced = { inspectable: !canInspectNonDumpable() };
  }

  handlersFor(child: ProcessHandle): Handlers {
    let output: Fd;
    const start = (monitor: Omit<MonitorStart, "label" | "output">, field: string): void => {
      using _output = output;
      this.#started.push(startMonitor({ ...monitor, label: this.#container.id, output }, field, "unsupported"));
    };
    return {
      stderr: (_body, own) => {
        // A pipe that is relayed must close with the process. But the caller's terminal is raw while it is relayed.
        const isCallers = this.#isInForeground && !(isTerminal(stderr) && isTerminal(own!));
        output = (isCallers ? stderr : own!).duplicate();
      },
      denials: (_body, listener) => {
        const config = savedConfig(this.#container);
        const job: DenialsJob = { profile: config.linux.seccomp!, program: planFilter(this.#runtime, config)!.program };
        start({ role: "denials", job, fds: [listener!, child.fd] }, "explain denials");
      },
      trace: () => {
        const program = planFilter(this.#runtime, savedConfig(this.#container))?.program;
        const job: RecorderJob = { pid: child.pid, path: this.#monitoring.recordSeccomp!, program };
        try {
          start({ role: "recorder", job, fds: [] }, "record the seccomp profile");
        } catch (error) {
          if (!(error instanceof BuncError && this.#monitoring.isRecordingOptional)) throw error;
          this.#runtime.log.warn(`${error.message}; the process runs without`);
        }
      },
    };
  }

  /** For a command that has seen the process end, so that nothing of it outlasts the command. */
  awaitExit(): void {
    const deadline = new Deadline(EXIT_TIMEOUT_MS);
    for (const monitor of this.#started) if (monitor.awaitExit(deadline.remainingMs)) monitor.reap();
  }
}
