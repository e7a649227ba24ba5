/** `run --overlay`, which no config can ask for. */
import type { Config } from "../config/schema.ts";
import { parseMountOptions } from "./mount-options.ts";
import { labelParameters, type PlannedMount } from "./mounts.ts";

export interface Overlay {
  /** The root, or the destination of the mount that is to be covered. */
  destination: string;
  /** For the tmpfs that takes the writes. */
  options: string[];
  inUserNamespace: boolean;
}

/** The overlay comes straight after what it covers, so that later mount points are made in it. */
export function withOverlay(
  mounts: readonly PlannedMount[],
  config: Config,
  { destination, options, inUserNamespace }: Overlay,
): PlannedMount[] {
  const scratch = parseMountOptions(options).parameters;
  // Only the host's root can set the attributes that overlayfs uses by default.
  const parameters = [
    { key: "source", value: "overlay" },
    ...(inUserNamespace ? [{ key: "userxattr" }] : []),
    ...labelParameters(config),
  ];
  const { attributes, recursiveAttributes, propagation } = parseMountOptions([]);
  const overlay: PlannedMount = {
    origin: { destination, options: [], uidMappings: [], gidMappings: [] },
    plan: {
      field: "--overlay",
      destination,
      source: { overlay: { scratch, parameters } },
      follow: "all",
      attributes,
      recursiveAttributes,
      readOnlyLater: false,
      propagation,
    },
  };
  return mounts.toSpliced(mounts.findIndex(({ plan }) => plan.destination === destination) + 1, 0, overlay);
}
