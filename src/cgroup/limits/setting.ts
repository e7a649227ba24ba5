/** A limit as the kernel takes it: one line written to one file. */
import { BuncError } from "../../errors.ts";

export interface Setting {
  /** The config field that it comes from. */
  field: string;
  /** Its name starts with that of its controller. */
  file: string;
  value: string;
  /** It asks for no more than holds anyway where the file is missing. */
  optional?: boolean;
  /** The container is no less confined without it, and runc starts one without it: if it fails, that is a warning. */
  bestEffort?: boolean;
  /** What has the same effect where the file is missing. */
  otherwise?: Setting;
  /** Whether the file's content shows the value. For a file that a kernel may take a write to and discard it. */
  isKept?: (content: string) => boolean;
}

/** What a conversion needs to know besides the resources. */
export interface Context {
  ociVersion: string;
  isUpdate?: boolean;
  /** The content of one of the cgroup's files. It is `undefined` before the cgroup is made. */
  current(file: string): string | undefined;
  warn(message: string): void;
}

export const RESOURCES_FIELD = "linux.resources";

export function setting(field: string, file: string, value: string | number | bigint, optional?: boolean): Setting {
  return { field: `${RESOURCES_FIELD}.${field}`, file, value: String(value), optional };
}

export function bestEffort(wanted: Setting): Setting {
  return { ...wanted, bestEffort: true };
}

/** Whether it only weighs the container against others, or tunes the kernel, and sets no bound. */
export function isHint({ field }: Setting): boolean {
  return /\.(shares|idle|reservation|swappiness|disableOOMKiller|weight|leafWeight|classID|priorities\[\d+\])$/.test(
    field,
  );
}

export function invalid(field: string, cause: string): BuncError {
  return new BuncError("invalid-config", `${RESOURCES_FIELD}.${field}: ${cause}`);
}

export function controllerOf({ file }: Setting): string {
  return file.slice(0, file.indexOf("."));
}

/** The files with a line per device or resource, and what clears a line that the kernel lists only while it is set. */
const KEYED_FILES: readonly (readonly [RegExp, string])[] = [
  [/^io\.max$/, "rbps=max wbps=max riops=max wiops=max"],
  [/^io\.latency$/, "target=max"],
  [/^(io\.(bfq\.)?weight|blkio\.bfq\.weight_device)$/, "default"],
  [/^rdma\.max$/, "hca_handle=max hca_object=max"],
  [/^(misc|dmem)\.max$/, "max"],
  [/^(blkio\..*_device|net_prio\.ifpriomap|dmem\.(min|low))$/, "0"],
];

export function isKeyed(file: string): boolean {
  return KEYED_FILES.some(([name]) => name.test(file));
}

/** The setting that takes back `change`, given what its file held before. */
export function reversal(change: Setting, before: string): Setting {
  const { field, file } = change;
  const lines = before.split("\n");
  const [key, ...rest] = change.value.trim().split(/\s+/);
  const cleared = KEYED_FILES.find(([name]) => name.test(file))?.[1];
  if (cleared !== undefined && rest.length > 0) {
    return { field, file, value: lines.find((line) => line.startsWith(`${key} `)) ?? `${key} ${cleared}` };
  }
  return { field, file, value: lines[0]!.replace(/^oom_kill_disable /, "") };
}
