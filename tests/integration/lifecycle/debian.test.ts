/** The default config on a real distribution, where the other tests use BusyBox. */
import { expect } from "bun:test";
import * as fs from "node:fs";
import { testIf } from "../../support/host.ts";
import { Sandbox } from "../../support/sandbox.ts";
import { onTerminal } from "../../support/terminal.ts";

const root = process.env.BUNC_TEST_DEBIAN_ROOT;

testIf(root, "a debootstrapped root")(
  "the default config gives an interactive bash in Debian that runs real programs",
  async () => {
    using box = new Sandbox();
    box.ok("spec", "--bundle", box.bundle);
    box.config = JSON.parse(fs.readFileSync(`${box.bundle}/config.json`, "utf8"));
    box.config.root.path = root;
    box.config.process.args = ["bash"];

    using session = onTerminal(box.commandLine(box.launchArgs("run")));
    await session.shows(/root@bunc:\/# $/);
    session.type("perl -e 'print 6 * 7, qq( from perl\\n)'\r");
    await session.shows(/42 from perl\r\n/);
    session.type("dpkg --status bash | grep Status\r");
    await session.shows(/install ok installed\r\n/);
    session.type("sleep 1000 & kill %1; wait; echo jobs $((1 + 1))\r");
    await session.shows(/Terminated[^]*jobs 2\r\n/);
    session.type("exit 5\r");
    expect(await session.child.exited).toBe(5);
    expect(box.leftovers()).toEqual([]);
  },
);
