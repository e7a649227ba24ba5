import { userName } from "../linux/passwd.ts";
import type { Container, Status } from "../state/container.ts";
import type { ContainerId } from "../state/id.ts";
import type { Runtime } from "../state/runtime.ts";

/** The spec's state, with the fields that runc adds. */
export interface StateReport {
  ociVersion: string;
  id: string;
  /** 0 if there is no process. */
  pid: number;
  status: Status;
  bundle: string;
  rootfs: string;
  created: string;
  annotations?: Record<string, string>;
  owner: string;
}

export function report(container: Container, owner: string): StateReport {
  const { ociVersion, id, pid = 0, status, bundle, annotations } = container.ociState(container.status());
  const { rootfs, created } = container.record;
  return { ociVersion, id, pid, status, bundle, rootfs, created, annotations, owner };
}

export function state({ store }: Runtime, id: ContainerId): StateReport {
  using container = store.load(id);
  return report(container, userName(container.record.ownerUid));
}
