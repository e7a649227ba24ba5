/** The annotations of crun's manual, and bunc's own. Each is applied, warned of, or refused if the container would be less confined. */
import { quote } from "../errors.ts";
import type { Review } from "./problem.ts";
import type { Config } from "./schema.ts";

const PREFIX = "run.oci.";
const CONTEXT_TYPES = ["context", "fscontext", "defcontext", "rootcontext"];

/** An annotation may come from an image or a pod, so bunc acts on none that names a path on the host. */
const NAMES_HOST_PATH = "bunc takes no path on the host from an annotation";

type Verdict = { warning: string } | { error: string } | undefined;

export const MONITOR_ANNOTATIONS = {
  explainDenials: `${PREFIX}bunc.explain-denials`,
  recordSeccomp: `${PREFIX}bunc.record-seccomp`,
} as const;

function oneOrZero(value: string): Verdict {
  if (value === "1" || value === "0") return undefined;
  return { warning: `expected "1" or "0", found ${quote(value)}${value.includes("/") ? `: ${NAMES_HOST_PATH}` : ""}` };
}

const VERDICTS: Readonly<Record<string, (value: string) => Verdict>> = {
  "bunc.explain-denials": oneOrZero,
  "bunc.record-seccomp": oneOrZero,

  keep_original_groups: () => undefined,
  seccomp_fail_unknown_syscall: () => undefined,
  mount_context_type: (type) =>
    CONTEXT_TYPES.includes(type)
      ? undefined
      : { error: `expected one of ${CONTEXT_TYPES.join(", ")}; found ${quote(type)}` },

  handler: (name) =>
    name ? { error: `bunc has no handler ${quote(name)}, and would run the program without its sandbox` } : undefined,
  seccomp_bpf_data: () => ({ error: "bunc takes a filter only from linux.seccomp" }),

  "seccomp.receiver": () => ({ warning: `${NAMES_HOST_PATH}; use linux.seccomp.listenerPath` }),
  "seccomp.plugins": () => ({ warning: "bunc loads no plugins; use an agent at linux.seccomp.listenerPath" }),
  pidfd_receiver: () => ({ warning: `${NAMES_HOST_PATH}; use --pidfd-socket` }),
  "hooks.stdout": () => ({ warning: `${NAMES_HOST_PATH}; the output of a hook that fails is in its error` }),
  "hooks.stderr": () => ({ warning: `${NAMES_HOST_PATH}; the output of a hook that fails is in its error` }),
  "systemd.force_cgroup_v1": () => ({ warning: "the container sees the cgroup version that the host has" }),
  "systemd.subgroup": (name) => (name ? { warning: "the container's cgroup is that of its unit" } : undefined),
  "delegate-cgroup": (name) =>
    name ? { warning: "the container stays in the cgroup that has its limits" } : undefined,
};

export function checkAnnotations(config: Config, review: Review): void {
  review.rule(
    () => Object.hasOwn(config.annotations ?? {}, "") && review.tolerate('annotations[""]', "must not be empty"),
  );
  review.each(
    () => Object.keys(config.annotations ?? {}).filter((key) => key.startsWith(PREFIX)),
    (key) => {
      const [name, path] = [key.slice(PREFIX.length), `annotations[${quote(key)}]`];
      const verdict = Object.hasOwn(VERDICTS, name)
        ? VERDICTS[name]!(config.annotations![key]!)
        : { warning: "bunc has no such extension" };
      if (verdict && "error" in verdict) review.error(path, verdict.error, "unsupported");
      else if (verdict) review.warn(path, `ignored; ${verdict.warning}`);
    },
  );
}

/** As crun reads a switch: any value but "0" turns it on. */
function isOn({ annotations }: Config, name: string): boolean {
  return (annotations?.[PREFIX + name] ?? "0") !== "0";
}

export function asksForMonitor({ annotations }: Config, monitor?: keyof typeof MONITOR_ANNOTATIONS): boolean {
  const keys = monitor ? [MONITOR_ANNOTATIONS[monitor]] : Object.values(MONITOR_ANNOTATIONS);
  return keys.some((key) => annotations?.[key] === "1");
}

export function keepsOriginalGroups(config: Config): boolean {
  return isOn(config, "keep_original_groups");
}

export function refusesUnknownCalls(config: Config): boolean {
  return isOn(config, "seccomp_fail_unknown_syscall");
}

/** The mount option that carries `linux.mountLabel`. Podman's `label=nested` asks for `rootcontext`. */
export function mountContextType({ annotations }: Config): string {
  return annotations?.[`${PREFIX}mount_context_type`] ?? "context";
}
