/** The line that tells a user of a call that the seccomp profile has refused. */
import { formatJson } from "../../config/json.ts";
import { quote } from "../../errors.ts";
import { capabilityBit } from "../../linux/capabilities.ts";
import { describeErrno } from "../../linux/syscall.ts";
import type { Condition } from "../../seccomp/verdict.ts";
import { NEEDS, SPLIT_FROM_ADMIN } from "./capabilities.ts";

export interface Denial {
  /** Its number, if it has no name. */
  call: string | number;
  errno: number;
  /** The profile's rule that refuses it. If absent, no rule allows it. */
  field?: string;
  conditions: Condition[];
  caller: Caller;
}

export interface Caller {
  program?: string;
  /** Its effective set, unless it was gone before that could be read. */
  capabilities?: bigint;
  inUserNamespace: boolean;
}

function cure({ call, field, conditions }: Denial): string {
  if (typeof call === "number") return "libseccomp knows no such call, so no rule can name it";
  // Where the profile allows a call with some arguments, it should go on refusing the others.
  const args = !field && conditions.length > 0 ? conditions : undefined;
  const rule = formatJson({ names: [call], action: "SCMP_ACT_ALLOW", args });
  return `to allow it, ${field ? `take it out of ${field} and ` : ""}add the rule ${rule}`;
}

function missingCapability({ call, caller: { capabilities, inUserNamespace } }: Denial): string | undefined {
  const need = NEEDS.get(String(call));
  if (!need || capabilities === undefined) return undefined;
  const { capability, isCertain, isOfHost } = need;
  const start = `it ${isCertain ? "also needs" : "likely also needs"} ${capability}`;
  if (isOfHost && inUserNamespace) return `${start} on the host, which no process in a user namespace has`;
  const enough = [capability, ...(SPLIT_FROM_ADMIN.includes(capability) ? ["CAP_SYS_ADMIN"] : [])];
  return enough.some((name) => capabilities & capabilityBit(name)) ? undefined : `${start}, which the process lacks`;
}

export function describeDenial(denial: Denial): string {
  const { call, errno, caller } = denial;
  const what = typeof call === "number" ? `the call ${call}` : call;
  const who = caller.program === undefined ? "a program that has exited" : quote(caller.program);
  const outcome = errno === 0 ? "it was told of success" : describeErrno(errno);
  return [`seccomp denied ${what} to ${who} (${outcome})`, cure(denial), missingCapability(denial)]
    .filter(Boolean)
    .join("; ");
}
