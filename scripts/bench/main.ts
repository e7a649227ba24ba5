/** Usage: `scripts/run bench [SECTION]...`, or `all`. With none, `speed`. Prints Markdown. */
import { cpus, release } from "node:os";
import { footprint } from "./footprint.ts";
import { growth } from "./growth.ts";
import { podman } from "./podman.ts";
import { profile } from "./profile.ts";
import { recording } from "./recording.ts";
import { Rig } from "./rig.ts";
import { sandbox } from "./sandbox.ts";
import { speed } from "./speed.ts";

const SECTIONS: Record<string, (rig: Rig) => void | Promise<void>> = {
  speed,
  profile,
  footprint,
  growth,
  podman,
  sandbox,
  recording,
};

const [scratch, ...chosen] = process.argv.slice(2);
const names = chosen.includes("all") ? Object.keys(SECTIONS) : chosen.length > 0 ? chosen : ["speed"];
const unknown = names.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown) {
  console.error(`There is no section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(", ")}, all.`);
  process.exit(2);
}

const rig = new Rig(scratch!);
console.log(`${cpus().length} x ${cpus()[0]!.model}, Linux ${release()}`);
console.log(rig.runtimes.map(({ name, version }) => `${name} ${version}`).join(", "));
for (const name of names) await SECTIONS[name]!(rig);
