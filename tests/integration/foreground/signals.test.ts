import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { Signal } from "../../../src/linux/signals.ts";
import { eventually } from "../../support/host.ts";
import { readOrEmpty, Sandbox } from "../../support/sandbox.ts";

/** The others cannot be caught, are the C library's, or concern bunc itself. runc forwards none of them either. */
const FORWARDED = Array.from({ length: Signal.RTMAX }, (_, index) => index + 1).filter(
  (signal) => ![Signal.KILL, Signal.STOP, Signal.CHLD, Signal.URG, 32, 33].includes(signal),
);

test.each(["run", "exec"])(
  "%s forwards every signal that runc does, those that Bun handles included",
  async (command) => {
    using box = new Sandbox();
    const traps = FORWARDED.map((signal) => `trap 'echo ${signal} >>/tmp/got' ${signal}`).join("; ");
    const script = `${traps}; mkfifo /tmp/never; exec 3<>/tmp/never; : >/tmp/got; until [ -e /tmp/end ]; do read -t 0.05 <&3; done; exit 42`;
    const args =
      command === "run" ? box.script(script).launchArgs("run") : ["exec", box.detach().id, "sh", "-c", script];
    await using bunc = box.spawn(args, { stdout: "ignore", stderr: "ignore" });
    const got = `${box.rootfs}/tmp/got`;
    await eventually(() => fs.existsSync(got));
    for (const signal of FORWARDED) {
      Bun.spawnSync(["busybox", "kill", `-${signal}`, String(bunc.pid)]);
      await eventually(() => `\n${readOrEmpty(got)}`.endsWith(`\n${signal}\n`), `signal ${signal}`);
    }
    box.write(`${box.rootfs}/tmp/end`, "");
    expect([await bunc.exited, readOrEmpty(got)]).toEqual([42, `${FORWARDED.join("\n")}\n`]);
  },
);
