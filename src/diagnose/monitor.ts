/**
 * A monitor is a second bunc that stays on the host beside one process of a container, and ends with the last of that
 * process's descendants. This is what the two kinds have in common.
 */
import { formatJson, parseJson } from "../config/json.ts";
import { BuncError, type ErrorCode, oneLine } from "../errors.ts";
import { leaveOwnProfile } from "../linux/apparmor.ts";
import { type Fd, stderr, stdin, stdout } from "../linux/fd.ts";
import { memoryFile, O, open, pipe } from "../linux/files.ts";
import { Output } from "../linux/output.ts";
import { describeExit, type ProcessHandle } from "../linux/process.ts";
import { ownProgram, spawn } from "../linux/spawn.ts";
import { check, syscall, SystemError } from "../linux/syscall.ts";
import { decodeText, encodeText } from "../linux/text.ts";

export const FIRST_MONITOR_FD = 3;

/** The monitor's word that it is at work. Anything else that it prints is why it is not. */
const READY = "\n";

export interface MonitorStart {
  role: "denials" | "recorder";
  /** Shows in `ps`. */
  label: string;
  job: object;
  /** Where its lines go. */
  output: Fd;
  /** The monitor has them from `FIRST_MONITOR_FD` on. */
  fds: readonly Fd[];
}

/** Returns once the monitor is at work. */
export function startMonitor(
  { role, label, job, output, fds }: MonitorStart,
  field: string,
  code: ErrorCode,
): ProcessHandle {
  using owner = new DisposableStack();
  const input = owner.use(memoryFile("job"));
  input.write(formatJson(job));
  input.rewind();
  const ends = pipe();
  const reader = owner.use(ends.reader);
  let monitor: ProcessHandle;
  {
    using passed = new DisposableStack();
    const all = [input, passed.use(ends.writer), output, ...fds];
    // With a session of its own it gets no signal from the caller's terminal.
    monitor = spawn(
      { ...ownProgram(role, label), newSession: true },
      all.map((fd, number) => [passed.use(fd.duplicate(all.length)), number]),
    );
  }
  const answer = decodeText(reader.readAll());
  if (answer === READY) return monitor;
  const exit = owner.use(monitor).reap();
  throw new BuncError(code, `${field}: ${answer || `bunc-${role} ended: ${describeExit(exit)}`}`);
}

function replaceWithNull(fd: Fd): void {
  using nothing = open("/dev/null", O.WRONLY);
  check(syscall("dup3", nothing.number, fd.number, 0), "close", fd.name);
}

/** The monitor's lines. No method waits for their reader. */
export class MonitorOutput {
  readonly #output = new Output(stderr);

  get interest(): Output["interest"] {
    return this.#output.interest;
  }

  print(line: string): void {
    this.#output.write(encodeText(`bunc: ${oneLine(line)}\n`));
  }

  flush(): void {
    this.#output.flush();
  }

  /** When the process has exited, its caller may be waiting for the end of its stderr. */
  close(): void {
    this.flush();
    replaceWithNull(stderr);
    this.flush();
  }
}

/** The monitor's side. `prepare` does all that may fail, and returns the rest of the work. */
export function runMonitor<Job>(prepare: (job: Job, output: MonitorOutput) => () => void): void {
  let work: () => void;
  try {
    leaveOwnProfile();
    work = prepare(parseJson(stdin.readAll()) as Job, new MonitorOutput());
  } catch (error) {
    if (!(error instanceof BuncError || error instanceof SystemError)) throw error;
    return stdout.write(error.message);
  }
  stdout.write(READY);
  replaceWithNull(stdout);
  work();
}
