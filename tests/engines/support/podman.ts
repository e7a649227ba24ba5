import * as fs from "node:fs";
import { join } from "node:path";
import { cgroupV2, hasSystemd, inGuest } from "../../support/host.ts";
import { imageArchive } from "./image.ts";
import { buncAt } from "./observe.ts";
import { Client, scratch } from "./program.ts";

/** The guest's user has a session of systemd. Elsewhere the user is added to the test machine's own /etc. */
function unprivilegedUser() {
  if (inGuest) return { name: "tester", uid: 1000 };
  const [name, uid] = ["bunc-engines", 61234];
  if (!fs.existsSync(`/run/user/${uid}`)) {
    fs.appendFileSync("/etc/passwd", `${name}:x:${uid}:${uid}::/nonexistent:/bin/sh\n`);
    fs.appendFileSync("/etc/group", `${name}:x:${uid}:\n`);
    for (const file of ["/etc/subuid", "/etc/subgid"]) fs.writeFileSync(file, `${name}:3000000:65536\n`);
    fs.mkdirSync(`/run/user/${uid}`, { recursive: true });
    fs.chownSync(`/run/user/${uid}`, uid, uid);
    fs.chmodSync(`/run/user/${uid}`, 0o700);
  }
  return { name, uid };
}

/** Podman's default limits are higher than a caller without CAP_SYS_RESOURCE may set. */
const SETTINGS = `
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
log_driver = "k8s-file"
[engine]
events_logger = "none"
`;

/** Podman with storage of its own. It finds bunc through the example's drop-in file. */
export class Podman extends Client {
  constructor(rootless) {
    const home = scratch("podman");
    const { name, uid } = rootless ? unprivilegedUser() : { name: "root", uid: 0 };
    const become = rootless ? ["setpriv", `--reuid=${uid}`, `--regid=${uid}`, "--clear-groups"] : [];
    const storage = ["--root", join(home, "storage"), "--runroot", join(home, "run"), "--storage-driver", "overlay"];
    const env = { HOME: home, USER: name, XDG_RUNTIME_DIR: rootless ? `/run/user/${uid}` : undefined };
    env.PODMAN_IGNORE_CGROUPSV1_WARNING = "1";
    if (rootless && hasSystemd) env.DBUS_SESSION_BUS_ADDRESS = `unix:path=/run/user/${uid}/bus`;
    super([...become, "podman", ...storage, "--tmpdir", join(home, "tmp")], env);

    fs.chownSync(home, uid, uid);
    fs.writeFileSync("/etc/containers/containers.conf.d/60-tests.conf", SETTINGS);
    this.uid = uid;
    this.stateRoot = rootless ? `/run/user/${uid}/bunc` : "/run/bunc";
    this.bunc = buncAt(this.stateRoot);
    this.hasCgroups = !rootless || (cgroupV2 && hasSystemd);
  }

  loadImage() {
    return this.ok`load --quiet --input ${imageArchive()}`;
  }
}
