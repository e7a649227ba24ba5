/** Real programs from Debian, under the profiles that are recorded of them. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { podmanProfile } from "../../support/engine-profile.ts";
import { testIf } from "../../support/host.ts";
import { allowedBy } from "../../support/monitors.ts";
import { Sandbox } from "../../support/sandbox.ts";

const root = process.env.BUNC_TEST_DEBIAN_ROOT;

const PYTHON = `
import concurrent.futures, sqlite3, subprocess
with concurrent.futures.ThreadPoolExecutor() as pool:
    sqlite3.connect("/tmp/db").execute("create table t(x)")
    print(pool.submit(subprocess.check_output, ["echo", "served"], text=True).result())`;

const NGINX = `nginx -g 'daemon off;' & server=$!
  until { exec 3<>/dev/tcp/127.0.0.1/80; } 2>/dev/null; do sleep 0.1; done
  printf 'GET / HTTP/1.0\\r\\n\\r\\n' >&3; grep -q 'Welcome to nginx' <&3 && echo served; sleep 0.1; kill -QUIT $server; wait $server`;

const REDIS = `redis-server --dir /tmp >/dev/null & server=$!
  until redis-cli set key served >/dev/null 2>&1; do sleep 0.1; done
  redis-cli save >/dev/null; redis-cli get key; sleep 0.1; kill $server; wait $server`;

const WORKLOADS = { nginx: NGINX, Redis: REDIS, Python: `python3 -c '${PYTHON}'` };

for (const [name, script] of Object.entries(WORKLOADS)) {
  testIf(root, "a debootstrapped root")(
    `${name} works under its own profile, with runc too, and other calls are denied`,
    () => {
      using box = new Sandbox().grant("CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_SETGID", "CAP_SETUID");
      const scratch = ["/tmp", "/run", "/var/lib/nginx", "/var/log/nginx"];
      box.config.root = { path: root, readonly: true };
      box.config.mounts.push(...scratch.map((destination) => ({ destination, type: "tmpfs", source: "tmpfs" })));
      Object.assign(box.config.process, {
        args: ["bash", "-c", script],
        env: ["PATH=/usr/sbin:/usr/bin"],
        noNewPrivileges: false,
      });
      box.config.linux.seccomp = podmanProfile([]);
      expect(box.ok(...box.launchArgs("run", "--record-seccomp", "profile.json")).trim()).toBe("served");

      const profile = JSON.parse(fs.readFileSync(box.path("profile.json"), "utf8"));
      expect(allowedBy(profile).length).toBeLessThan(allowedBy(box.config.linux.seccomp).length / 3);
      box.config.linux.seccomp = profile;
      expect(box.ok(...box.launchArgs("run")).trim()).toBe("served");
      const runc = Bun.spawnSync(["runc", "--root", box.path("runc"), ...box.launchArgs("run")]);
      expect([runc.exitCode, String(runc.stdout).trim()]).toEqual([0, "served"]);

      box.config.process.args = ["bash", "-c", "mknod /tmp/pipe p"];
      expect(box.run()).toMatchObject({
        status: 1,
        stderr: expect.stringContaining("/tmp/pipe: Operation not permitted"),
      });
    },
  );
}
