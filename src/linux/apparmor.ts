import { readTextIfPresent, writeText } from "./files.ts";
import { tolerating } from "./syscall.ts";

const LABEL = "/proc/thread-self/attr/apparmor/current";

/**
 * The profile that the package gives bunc confines nothing, and is there to let ordinary users make user namespaces.
 * But engines' profiles take signals only from "unconfined", runc and crun. Returns whether bunc had that profile, and
 * is now unconfined.
 */
export function leaveOwnProfile(): boolean {
  const left = tolerating(["EINVAL", "EACCES", "EPERM"], () => {
    if (readTextIfPresent(LABEL)?.trim() !== "bunc (unconfined)") return false;
    writeText(LABEL, "changeprofile unconfined");
    return true;
  });
  return left ?? false;
}
