/** The host's files that a config names. */
import { hasOption, takesSourceLink } from "../../config/mount-rules.ts";
import { withLinux } from "../../config/partial.ts";
import type { Review } from "../../config/problem.ts";
import { type Config, HOOK_KINDS, type Mount } from "../../config/schema.ts";
import { applying } from "../../errors.ts";
import { openConfigured } from "../../init/namespaces.ts";
import { FileType, O, open, stat } from "../../linux/files.ts";
import { cleanPath, isWithin, resolveFrom } from "../../linux/paths.ts";
import { SystemError } from "../../linux/syscall.ts";
import { dryRun } from "./dry-run.ts";

function checkBindSource(mount: Mount, field: string, bundle: string, rootfs: string | undefined): void {
  if (!hasOption(mount, "bind") || hasOption(mount, "remount") || !mount.source) return;
  const source = resolveFrom(bundle, mount.source);
  // An earlier mount may supply what is in the root, or a link there may lead to it.
  if (rootfs !== undefined && rootfs !== "/" && isWithin(rootfs, cleanPath(source))) return;
  applying(field, () => open(source, O.PATH | (takesSourceLink(mount) ? O.NOFOLLOW : 0))).close();
}

function whyNotExecutable(path: string): string | undefined {
  try {
    const { type, permissions } = stat(path);
    return type === FileType.REGULAR && permissions & 0o111 ? undefined : `${path} is not an executable file`;
  } catch (error) {
    if (error instanceof SystemError) return error.message;
    throw error;
  }
}

function checkHooks(bundle: string, config: Config, review: Review): void {
  // Only `startContainer` hooks are looked up in the container.
  for (const kind of HOOK_KINDS.filter((each) => each !== "startContainer")) {
    review.each(
      () => config.hooks?.[kind],
      ({ path }, index) => {
        const message = whyNotExecutable(resolveFrom(bundle, path));
        const field = `hooks.${kind}[${index}].path`;
        if (message) review.problems.push({ path: field, message, code: "hook-failed", warning: kind === "poststop" });
      },
    );
  }
}

/** `rootfs` is absent if it was not found. */
export function checkFiles(bundle: string, rootfs: string | undefined, config: Config, review: Review): void {
  review.each(
    () => config.mounts,
    (mount, index) => {
      const field = `mounts[${index}].source`;
      dryRun(review, field, () => checkBindSource(mount, field, bundle, rootfs));
    },
  );
  checkHooks(bundle, config, review);
  review.each(
    () => config.linux.namespaces,
    ({ type, path }, index) => {
      if (!path?.startsWith("/")) return;
      // One at a time, each at its own index, since the first that fails ends the step.
      const namespaces = [...Array.from({ length: index }, () => ({ type })), { type, path }];
      using opened = new DisposableStack();
      dryRun(review, "linux.namespaces", () => openConfigured(withLinux(config, { namespaces }), opened));
    },
  );
}
