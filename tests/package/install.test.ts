import { expect, test } from "bun:test";
import { $ } from "bun";
import * as fs from "node:fs";
import { join } from "node:path";
import { version } from "../../package.json";
import { CHECKOUT, expectExamplesToRun, USER_ENV } from "../support/consumer.ts";
import { Sandbox } from "../support/sandbox.ts";
import { candidates } from "../support/shells.ts";

const BUILD_TIMEOUT_MS = 600_000;

/** Calls `executable` with an empty environment, as an engine may, and with a pipe for the container to inherit. */
async function expectToRunContainer(box, executable) {
  expect(fs.realpathSync(executable)).toStartWith(box.directory);
  expect(await Bun.file(executable).slice(0, 4).text()).toBe("\x7fELF");
  expect(await $`${executable} --version`.text()).toStartWith(`bunc version ${version}\n`);

  box.script("echo pid $$; cat <&3; exit 7");
  const input = fs.openSync(box.write("input", "from descriptor 3\n"));
  const args = [executable, "--root", box.stateRoot, ...box.launchArgs("run", "--preserve-fds", "1")];
  const { exitCode, stdout, stderr } = Bun.spawnSync(args, { cwd: "/", env: {}, stdio: [null, "pipe", "pipe", input] });
  fs.closeSync(input);
  expect([exitCode, `${stdout}`, `${stderr}`]).toEqual([7, "pid 1\nfrom descriptor 3\n", ""]);
  expect(box.leftovers()).toEqual([]);
}

function expectEmbeddedLicences(path) {
  const notice = fs.readFileSync(path, "utf8");
  for (const name of ["Bun", "JavaScriptCore", "commander", "smol-toml", "valibot", "Zig"])
    expect(notice).toContain(name);
}

/** Each shell finds the script by itself, given only the directory. */
async function expectCompletions(box, prefix, zshDirectory) {
  const env = { PATH: `${prefix}/bin:/usr/bin:/bin`, HOME: box.directory, XDG_DATA_DIRS: `${prefix}/share` };
  const loads = {
    bash: "source /usr/share/bash-completion/bash_completion",
    zsh: `fpath+=(${prefix}/share/zsh/${zshDirectory}); autoload -U compinit; compinit -u -D`,
    fish: "true",
  };
  for (const [shell, load] of Object.entries(loads)) {
    const options = { load, env: { ...env, TERM: "xterm" }, cwd: box.directory };
    expect([shell, await candidates(shell, ["bunc dele"], options)]).toEqual([shell, { "bunc dele": ["delete"] }]);
  }
}

async function expectNpmInstall(box, source, ...flags) {
  const prefix = box.path("prefix");
  await $`npm install --global --prefix ${prefix} ${flags} ${source}`.env(USER_ENV).cwd(box.directory).quiet();
  await expectToRunContainer(box, `${prefix}/bin/bunc`);

  const installed = `${prefix}/lib/node_modules/bunc`;
  for (const path of ["LICENSE", "dist/share/man/man8/bunc.8", "dist/share/zsh/site-functions/_bunc"]) {
    expect(fs.statSync(join(installed, path)).size).toBeGreaterThan(0);
  }
  expectEmbeddedLicences(`${installed}/dist/share/doc/bunc/THIRD-PARTY-LICENSES`);
}

test("installed from the .deb, bunc runs a container and has its manual, completions and examples", async () => {
  using box = new Sandbox();
  const architecture = (await $`dpkg --print-architecture`.text()).trim();
  const deb = `${CHECKOUT}/dist/bunc_${version.replace("-", "~")}_${architecture}.deb`;
  const root = box.path("root");
  const dpkg = ["dpkg", `--root=${root}`, "--force-script-chrootless", `--log=${box.path("dpkg.log")}`];
  // With the machine's record of these packages, dpkg checks the dependencies against real names and versions.
  box.write(`${root}/var/lib/dpkg/status`, await $`dpkg-query --status libc6 libseccomp2`.text());
  await $`${dpkg} --install ${deb}`.quiet();
  expect(await $`${dpkg} --verify bunc`.text()).toBe("");

  await expectToRunContainer(box, `${root}/usr/bin/bunc`);
  expect(await $`man --manpath ${root}/usr/share/man 8 bunc`.text()).toContain("an OCI container runtime");
  await expectCompletions(box, `${root}/usr`, "vendor-completions");
  expectEmbeddedLicences(`${root}/usr/share/doc/bunc/copyright`);
  for (const engine of ["podman", "crio"]) {
    const example = fs.readFileSync(`${root}/usr/share/doc/bunc/examples/${engine}/50-bunc.conf`, "utf8");
    expect(example).toContain('"/usr/bin/bunc"');
  }

  const profile = `${root}/etc/apparmor.d/bunc`;
  expect(fs.existsSync(profile)).toBe(false);
  box.write(`${root}/etc/apparmor.d/abi/4.0`, "");
  await $`${dpkg} --install ${deb}`.quiet();
  expect(fs.readFileSync(profile, "utf8")).toContain("userns,");

  await $`${dpkg} --purge bunc`.quiet();
  expect([fs.existsSync(`${root}/usr`), fs.readdirSync(`${root}/etc/apparmor.d`)]).toEqual([false, ["abi"]]);
});

test("installed from the npm tarball without a network, bunc runs a container", async () => {
  using box = new Sandbox();
  await expectNpmInstall(box, `${CHECKOUT}/dist/bunc-${version}.tgz`, "--offline", `--cache=${box.path("cache")}`);
});

test(
  "a new project installs the tarball, and the library's examples type-check and run",
  async () => {
    using box = new Sandbox();
    await expectExamplesToRun(box, `${CHECKOUT}/dist/bunc-${version}.tgz`);
  },
  BUILD_TIMEOUT_MS,
);

test(
  "installed by npm from a git URL, bunc is built, runs a container, and serves a project as a library",
  async () => {
    using box = new Sandbox();
    // A commit of the working tree, so that what is tested does not depend on what has been committed.
    const repository = box.path("bunc.git");
    const git = ["git", `--git-dir=${repository}`, "--work-tree=.", "-c", "user.name=test", "-c", "user.email=test"];
    await $`git init --quiet --bare ${repository}`;
    await $`${git} add --all && ${git} commit --quiet --no-gpg-sign --message test`.cwd(CHECKOUT);
    await expectNpmInstall(box, `git+file://${repository}`);
    await expectExamplesToRun(box, `git+file://${repository}`);
  },
  BUILD_TIMEOUT_MS,
);
