/** Whether each engine that is installed would use bunc, as far as its files in the usual places tell. */
import { BuncError } from "../errors.ts";
import { findProgram } from "../linux/spawn.ts";
import { SystemError } from "../linux/syscall.ts";
import { checkContainerd } from "./engines/containerd.ts";
import { checkCrio } from "./engines/crio.ts";
import { checkDocker } from "./engines/docker.ts";
import { checkPodman } from "./engines/podman.ts";
import { type Finding, missing } from "./finding.ts";

const ENGINES: [name: string, program: string, check: (path: string) => Finding][] = [
  ["podman", "podman", checkPodman],
  ["crio", "crio", checkCrio],
  ["containerd", "containerd", checkContainerd],
  ["docker", "dockerd", checkDocker],
];

export function checkEngines(): Record<string, Finding> {
  const findings: Record<string, Finding> = {};
  for (const [name, program, check] of ENGINES) {
    const path = findProgram(program);
    try {
      if (path) findings[name] = check(path);
    } catch (error) {
      if (error instanceof BuncError) findings[name] = missing(error.message, "correct the file");
      else if (error instanceof SystemError) findings[name] = missing(error.message, "run doctor as the engine's user");
      else throw error;
    }
  }
  return findings;
}
