/** What a config must satisfy beyond its schema: the rules that relate one field to another. */
import { quote } from "../errors.ts";
import type { NamespaceType } from "../linux/namespaces.ts";
import { cleanPath } from "../linux/paths.ts";
import { parseNumberList } from "../linux/process-attributes.ts";
import { checkAnnotations } from "./annotations.ts";
import { hostId } from "./id-mappings.ts";
import { checkMounts } from "./mount-rules.ts";
import { hasNetDevices, namespaceMode } from "./namespaces.ts";
import { type Problem, Review } from "./problem.ts";
import { processProblems } from "./process-rules.ts";
import { type Config, HOOK_KINDS, type IdMapping } from "./schema.ts";
import { seccompProblems } from "./seccomp-rules.ts";
import { sysctlNamespace, sysctlPath } from "./sysctl.ts";

function checkNamespaces(config: Config, review: Review): void {
  const seen = new Set<string>();
  review.each(
    () => config.linux.namespaces,
    ({ type }, index) => {
      if (seen.has(type)) review.error(`linux.namespaces[${index}].type`, `${quote(type)} is listed twice`);
      seen.add(type);
    },
    ({ path }, index) => {
      if (!path || path.startsWith("/")) return;
      review.error(`linux.namespaces[${index}].path`, `${quote(path)} is not an absolute path`);
    },
  );

  const needs = (path: string, type: NamespaceType): void => {
    if (namespaceMode(config, type) !== "inherited") return;
    review.error(path, `needs a ${type} namespace, or it would change the host`);
  };
  review.rule(() => config.hostname && needs("hostname", "uts"));
  review.rule(() => config.domainname && needs("domainname", "uts"));
  review.rule(() => hasNetDevices(config) && needs("linux.netDevices", "network"));
  review.each(
    () => Object.keys(config.linux.sysctl ?? {}),
    (name) => {
      const [path, type] = [`linux.sysctl[${quote(name)}]`, sysctlNamespace(name)];
      if (type) needs(path, type);
      else review.error(path, "is not in a separate kernel namespace, so it would change the host");
    },
  );
  review.rule(() => {
    if (Object.keys(config.linux.timeOffsets ?? {}).length > 0 && namespaceMode(config, "time") !== "new") {
      review.error("linux.timeOffsets", "needs a new time namespace");
    }
  });
}

/** Two names for one setting must not disagree without a word. */
function checkSysctlOverlaps(config: Config, review: Review): void {
  const earlier = new Map<string, string>();
  review.each(
    () => Object.keys(config.linux.sysctl ?? {}),
    (name) => {
      const [path, file, value] = [`linux.sysctl[${quote(name)}]`, sysctlPath(name), config.linux.sysctl![name]!];
      const twin = earlier.get(file);
      earlier.set(file, name);
      if (twin !== undefined && config.linux.sysctl![twin] !== value) review.warn(path, `overrides ${quote(twin)}`);
      if (file === "kernel/hostname" && config.hostname && config.hostname !== value) {
        review.error(path, 'conflicts with the field "hostname"');
      }
      if (file === "kernel/domainname" && config.domainname && config.domainname !== value) {
        review.warn(path, 'overrides the field "domainname"');
      }
    },
  );
}

function checkDevices(config: Config, review: Review): void {
  const earlier = new Map<string, string>();
  review.each(
    () => config.linux.devices,
    (device, index) => {
      for (const part of device.type === "p" ? [] : (["major", "minor"] as const)) {
        if (device[part] === undefined) review.tolerate(`linux.devices[${index}].${part}`, "is required");
      }
    },
    ({ path, ...node }, index) => {
      const first = earlier.get(cleanPath(path));
      if (first === undefined) earlier.set(cleanPath(path), JSON.stringify(node));
      else if (first !== JSON.stringify(node))
        review.warn(`linux.devices[${index}]`, "ignored; an earlier device has its path");
    },
  );
}

function checkResources(config: Config, review: Review): void {
  review.each(
    () => config.linux.resources?.devices,
    ({ allow, type, major = -1, minor = -1, access }, index) => {
      const isPartial = (major | 0) !== -1 || (minor | 0) !== -1 || new Set(access || "rwm").size < 3;
      if (type === "b" || type === "c" || !isPartial) return;
      const message = `has no type, and is applied as written, where runc would ${allow ? "allow" : "deny"} every device`;
      review.warn(`linux.resources.devices[${index}]`, message);
    },
  );
  review.each(
    () => Object.keys(config.linux.resources?.rdma ?? {}),
    (device) => {
      const { hcaHandles, hcaObjects } = config.linux.resources!.rdma![device]!;
      if (hcaHandles === undefined && hcaObjects === undefined) {
        review.tolerate(`linux.resources.rdma.${device}`, "needs hcaHandles or hcaObjects");
      }
    },
  );
}

function checkHookPaths(config: Config, review: Review): void {
  for (const kind of HOOK_KINDS) {
    review.each(
      () => config.hooks?.[kind],
      ({ path }, index) =>
        path.startsWith("/") ||
        review.tolerate(`hooks.${kind}[${index}].path`, `${quote(path)} is not an absolute path`),
    );
  }
}

function checkRanges(mappings: () => readonly IdMapping[], field: string, review: Review): void {
  review.each(mappings, (range, index) => {
    for (const side of ["containerID", "hostID"] as const) {
      const [start, end] = [range[side], range[side] + range.size];
      if (end > 0xffff_ffff) review.error(`${field}[${index}].${side}`, "the range runs past the last id, 4294967294");
      const other = mappings().findIndex((earlier) => earlier[side] < end && start < earlier[side] + earlier.size);
      if (other < index) review.error(field, `ranges overlap in ${side}: [${other}] and [${index}]`);
    }
  });
}

function checkIdMappings(config: Config, kind: "uid" | "gid", review: Review): void {
  const field = `linux.${kind}Mappings`;
  const mappings = (): readonly IdMapping[] => config.linux[`${kind}Mappings`];
  review.rule(() => {
    const [mode, count] = [namespaceMode(config, "user"), mappings().length];
    if (mode === "inherited" && count > 0) review.error(field, "needs a user namespace");
    if (mode === "new" && count === 0) review.error(field, "is required for a new user namespace");
  });
  checkRanges(mappings, field, review);
  review.rule(() => {
    const id = config.process?.user[kind];
    // A namespace that is joined has mappings of its own, and Podman gives it placeholders here.
    if (id === undefined || namespaceMode(config, "user") === "joined" || hostId(mappings(), id) !== undefined) return;
    review.error(`process.user.${kind}`, `${id} is not in ${field}`);
  });
}

function checkMemoryPolicy({ linux: { memoryPolicy } }: Config, review: Review): void {
  if (!memoryPolicy) return;
  const { mode, nodes } = memoryPolicy;
  const path = "linux.memoryPolicy.nodes";
  const hasNodes = parseNumberList(nodes)!.length > 0;
  const takesNone = mode === "MPOL_DEFAULT" || mode === "MPOL_LOCAL";
  if (takesNone && hasNodes) review.error(path, `${mode} takes no nodes`);
  if (!takesNone && !hasNodes && mode !== "MPOL_PREFERRED") review.error(path, `${mode} needs a node`);
}

export function configProblems(config: Config): Problem[] {
  const review = new Review();
  checkNamespaces(config, review);
  checkIdMappings(config, "uid", review);
  checkIdMappings(config, "gid", review);
  review.rule(() => checkMemoryPolicy(config, review));
  for (const check of [
    checkSysctlOverlaps,
    checkDevices,
    checkResources,
    checkHookPaths,
    checkAnnotations,
    checkMounts,
  ]) {
    check(config, review);
  }
  let { problems } = review;
  review.rule(() => config.process && (problems = problems.concat(processProblems(config.process, config))));
  review.rule(() => config.linux.seccomp && (problems = problems.concat(seccompProblems(config.linux.seccomp))));
  return problems;
}
