/** `bunc-denials`: the monitor that reports each refused call, and answers as the profile's own filter would have. */
import { checkDocument } from "../../config/read.ts";
import { type SeccompProfile, seccompSchema } from "../../config/seccomp.ts";
import { inUserNamespace } from "../../linux/caller.ts";
import { Errno } from "../../linux/errno.ts";
import { Fd } from "../../linux/fd.ts";
import { Poll, poll } from "../../linux/poll.ts";
import { statusField } from "../../linux/process.ts";
import { type Notification, receiveNotification, refuseNotification } from "../../linux/seccomp-notify.ts";
import { errnoOf } from "../../linux/seccomp.ts";
import { tolerating } from "../../linux/syscall.ts";
import { openLibseccomp } from "../../seccomp/compile.ts";
import { rulesByCall } from "../../seccomp/rules.ts";
import { identifyCall, type Verdict, verdictOn } from "../../seccomp/verdict.ts";
import { holds } from "../../seccomp/verify.ts";
import { FIRST_MONITOR_FD, type MonitorOutput, runMonitor } from "../monitor.ts";
import { type Caller, describeDenial } from "./message.ts";

/** With it come the listener and a pidfd of the process. */
export interface DenialsJob {
  profile: SeccompProfile;
  /** What the profile compiles to, in base64. */
  program: string;
}

const MAX_NAMED_CALLS = 100;
const MAX_UNNAMED_CALLS = 5;

function callerOf(tid: number): Caller {
  const [leader, capabilities] = [statusField(tid, "Tgid"), statusField(tid, "CapEff")];
  return {
    program: leader && statusField(leader, "Name"),
    capabilities: capabilities === undefined ? undefined : BigInt(`0x${capabilities}`),
    inUserNamespace: tolerating(["EACCES", "EPERM", "EINVAL"], () => inUserNamespace(tid)) ?? false,
  };
}

/** Returns a function that prints a line for the first denial of each call. */
function reporter(profile: SeccompProfile, output: MonitorOutput): (call: Notification, verdict: Verdict) => void {
  const library = openLibseccomp();
  const rules = rulesByCall(profile);
  const [named, unnamed] = [new Set<string | number>(), new Set<string | number>()];
  return (notification, { result, conditions }) => {
    const call = identifyCall(library, notification)?.name ?? notification.number;
    const [seen, limit, kind] =
      typeof call === "string" ? [named, MAX_NAMED_CALLS, "calls"] : [unnamed, MAX_UNNAMED_CALLS, "unknown calls"];
    if (seen.size > limit || seen.has(call)) return;
    seen.add(call);
    if (seen.size > limit)
      return output.print(`seccomp has denied more than ${limit} ${kind}; the rest are not reported`);
    const rule = rules
      .get(String(call))
      ?.find((each) => each.result === result && each.comparisons.every((one) => holds(one, notification.args)));
    const caller = callerOf(notification.tid);
    output.print(
      describeDenial({ call, errno: errnoOf(result) ?? Errno.ENOSYS, field: rule?.field, conditions, caller }),
    );
  };
}

export function runDenialsListener(): void {
  runMonitor((job: DenialsJob, output) => {
    const program = Uint8Array.fromBase64(job.program);
    const report = reporter(checkDocument(seccompSchema(), job.profile, "linux.seccomp"), output);
    const listener = new Fd(FIRST_MONITOR_FD, "the seccomp listener");
    let process: Fd | undefined = new Fd(FIRST_MONITOR_FD + 1, "the process");
    return () => {
      for (;;) {
        const [events, hasExited, hasRoom] = poll([[listener, Poll.IN], [process, Poll.IN], output.interest]);
        if (hasRoom) output.flush();
        // The listener hangs up when no process has the filter any more.
        if (hasExited || events! & Poll.HUP) output.close();
        if (hasExited) process = undefined;
        if (events! & Poll.HUP) return;
        const notification = events! & Poll.IN && receiveNotification(listener);
        if (!notification) continue;
        const verdict = verdictOn(program, notification);
        report(notification, verdict);
        refuseNotification(listener, notification, errnoOf(verdict.result) ?? Errno.ENOSYS);
      }
    };
  });
}
