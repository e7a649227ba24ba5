import { applying, BuncError } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { fileStamp, makeDirectories, memoryFile, openDirectory, pathOf, readText } from "../linux/files.ts";
import { Poll, poll } from "../linux/poll.ts";
import { describeExit, type ProcessHandle } from "../linux/process.ts";
import { enterScratchMountNamespace } from "../linux/setns.ts";
import { receive, send, socketPair, SocketType } from "../linux/socket.ts";
import { type Inheritance, spawn } from "../linux/spawn.ts";
import { tolerating } from "../linux/syscall.ts";
import { makeCgroupYard } from "./cgroup-yard.ts";
import { loggedErrors } from "./criu.ts";
import { decode, encode } from "./protobuf.ts";
import { type CriuOptions, REQUEST, type Request, RequestType, RESPONSE, type Response } from "./rpc.ts";

/** How long a CRIU that has been hung up on may take to undo its work. */
const EXIT_TIMEOUT_MS = 10_000;
const MAX_RESPONSE_BYTES = 64 * 1024;
const DEBUG_LEVEL = 4;

export type Action = "dump" | "pre-dump" | "restore";

/** What to do at the stages that CRIU reports, by their names. If one throws, CRIU undoes its work. */
export type Stages = Readonly<Record<string, (pid: number, fd: Fd | undefined) => void>>;

export interface WorkerOptions {
  /** CRIU's path. */
  program: string;
  imagePath: string;
  workPath?: string;
  stateDirectory: Fd;
  /** CRIU gets these under the numbers that they have here, which must be above 2. */
  inherited: readonly Fd[];
  /** Runs in CRIU's mount namespace, before CRIU does. */
  prepareMounts?: () => void;
}

/**
 * A `criu swrk` process, which serves one request. It has a mount namespace of its own, so that however it ends, none
 * of its mounts is left on the host.
 */
export class Worker implements Disposable {
  readonly process: ProcessHandle;
  readonly #owned: DisposableStack;
  readonly #socket: Fd;
  /** What it prints before it has opened its log. */
  readonly #output: Fd;
  readonly #places: CriuOptions;
  readonly #workPath: string;

  constructor({ program, imagePath, workPath, stateDirectory, inherited, prepareMounts }: WorkerOptions) {
    using owned = new DisposableStack();
    const cgroupYard = `${pathOf(stateDirectory)}/cgroup-yard`;
    const [ours, theirs] = socketPair("criu", SocketType.SEQPACKET);
    using socket = theirs;
    this.#socket = owned.use(ours);
    this.#output = owned.use(memoryFile("criu"));

    using _scratch = applying("criu needs root", enterScratchMountNamespace, "checkpoint-failed");
    applying("mount the cgroups for criu", () => makeCgroupYard(cgroupYard), "checkpoint-failed");
    prepareMounts?.();
    // CRIU may mount in these, which it can only do if they were opened in its own namespace.
    const images = owned.use(applying("--image-path", () => openDirectory(imagePath), "usage"));
    const openWork = (path: string): Fd => (makeDirectories(path, 0o700), openDirectory(path));
    const work = workPath ? owned.use(applying("--work-path", () => openWork(workPath), "usage")) : images;
    this.#places = { imagesDirFd: images.number, workDirFd: work.number, cgroupYard };
    this.#workPath = pathOf(work);

    this.process = spawn({ path: program, args: ["criu", "swrk", String(socket.number)] }, [
      [this.#output, 1],
      [this.#output, 2],
      ...[socket, ...inherited].map((fd): Inheritance => [fd, fd.number]),
    ]);
    this.#owned = owned.move();
  }

  /** Returns when CRIU has done it and exited. */
  perform(action: Action, options: CriuOptions, stages: Stages = {}): void {
    const logFile = action === "restore" ? "restore.log" : "dump.log";
    const logPath = `${this.#workPath}/${logFile}`;
    const earlierLog = fileStamp(logPath);
    const notifyScripts = Object.keys(stages).length > 0;
    this.#send({
      type: RequestType[action],
      options: { ...options, ...this.#places, logFile, logLevel: DEBUG_LEVEL, notifyScripts },
    });
    const response = this.#answerStages(stages);
    this.#socket.close();
    const exit = this.process.reap();
    if (response?.success) return;

    // A configuration file may have sent the log elsewhere.
    const hasLog = fileStamp(logPath) !== earlierLog;
    const printed = readText(`/proc/self/fd/${this.#output.number}`);
    const errors = loggedErrors(`${printed}\n${hasLog ? readText(logPath) : (response?.errorMessage ?? "")}`);
    if (!response || errors.length === 0) errors.push(describeExit(exit));
    throw new BuncError(
      "checkpoint-failed",
      `criu ${action} failed: ${errors.join("; ")}${hasLog ? ` (its log is ${logPath})` : ""}`,
    );
  }

  #send(request: Request): void {
    tolerating(["EPIPE", "ECONNRESET"], () => send(this.#socket, encode(REQUEST, request)));
  }

  /** Returns the final response, or `undefined` if CRIU died first. */
  #answerStages(stages: Stages): Response | undefined {
    const buffer = new Uint8Array(MAX_RESPONSE_BYTES);
    for (;;) {
      // A process that it has forked may hold the socket open after it.
      const [, readable] = poll([this.process.fd, this.#socket].map((fd) => [fd, Poll.IN]));
      const packet = readable ? tolerating(["ECONNRESET"], () => receive(this.#socket, buffer)) : undefined;
      if (!packet?.count) return undefined;
      using fd = packet.fds[0];
      const response = decode(RESPONSE, buffer.subarray(0, packet.count));
      if (response.type !== RequestType.notify) return response;
      const { script = "", pid = 0 } = response.notify ?? {};
      if (Object.hasOwn(stages, script)) stages[script]!(pid, fd);
      this.#send({ type: RequestType.notify, notifySuccess: true });
    }
  }

  [Symbol.dispose](): void {
    if (this.#owned.disposed) return;
    // To CRIU, a hang-up is a stage that failed.
    this.#socket.close();
    this.process.awaitExit(EXIT_TIMEOUT_MS);
    this.process.discard(EXIT_TIMEOUT_MS);
    this.process.fd.close();
    this.#owned.dispose();
  }
}
