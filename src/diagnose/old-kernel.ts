import { kernelRelease } from "../linux/caller.ts";

/** Says so if the kernel is too old. That alone refuses nothing, since a vendor's kernel may have what bunc needs. */
export function oldKernel(): string | undefined {
  const release = kernelRelease();
  const [major = 0, minor = 0] = release.split(".").map((part) => parseInt(part));
  return (major - 5 || minor - 14) < 0 ? `this is Linux ${release}, and bunc needs 5.14 or later` : undefined;
}
