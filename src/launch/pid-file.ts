/** Telling the caller which process was made. */
import { applying } from "../errors.ts";
import { removeFile, replaceFile } from "../linux/files.ts";
import { Poll } from "../linux/poll.ts";
import type { ProcessHandle } from "../linux/process.ts";
import { deliver } from "../linux/socket.ts";

export interface PidOptions {
  pidFile?: string;
  pidfdSocket?: string;
}

/** `kind` is runc's name for the process: the container's first, or one of `exec`. */
export function sendPidfd({ pidfdSocket }: PidOptions, child: ProcessHandle, kind: "standard" | "setns"): void {
  if (pidfdSocket) applying("--pidfd-socket", () => deliver(pidfdSocket, kind, child.fd, [child.fd, Poll.IN]));
}

/** With no newline, which containerd would not trim. */
export function writePidFile({ pidFile }: PidOptions, child: ProcessHandle, undo?: DisposableStack): void {
  if (!pidFile) return;
  applying("--pid-file", () => replaceFile(pidFile, String(child.pid), 0o644));
  undo?.defer(() => removeFile(pidFile));
}
