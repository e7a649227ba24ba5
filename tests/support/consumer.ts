/** A user's own project, outside the checkout, that has bunc as a dependency. */
import { expect } from "bun:test";
import { $ } from "bun";
import * as fs from "node:fs";
import { join, resolve } from "node:path";
import { chownTree, USER } from "./users.ts";

export const CHECKOUT = resolve(import.meta.dir, "../..");

/** A user has none of the checkout's tools on the PATH, and none of the variables that `bun run` sets. */
export const USER_ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE$)/.test(name))),
  PATH: process.env.PATH.split(":")
    .filter((directory) => !directory.startsWith(CHECKOUT) && !/\/\.tools\/|\/bun-node-/.test(directory))
    .join(":"),
};

const TSCONFIG = { compilerOptions: { strict: true, target: "ES2022", module: "NodeNext", types: ["node"] } };

/** Each line must be a type error. */
const MISTAKES = `import { type Config, sandbox } from "bunc";
// @ts-expect-error
export const config: Config = { ociVersion: "1.3.0", root: { path: "." }, linux: { namespaces: [{ type: "net" }] } };
// @ts-expect-error
export const run = async () => (await sandbox({ command: ["true"] })).reason === "crash";
`;

/** What Node alone could get wrong: its pipes, an abort, a timeout, and what is left when it is killed. */
const UNDER_STRESS = `import { openSandbox, sandbox } from "bunc";
const flood = await sandbox({ command: ["yes"], timeoutMs: 300, maxOutputBytes: 1, stdin: new Uint8Array(1 << 23) });
console.log(flood.reason, flood.stdout); // timeout y
await sandbox({ command: ["sleep", "1000"], signal: AbortSignal.timeout(100) }).catch((error) => console.log(error.name)); // TimeoutError
const results = await Promise.all(Array.from({ length: 32 }, (_, index) => sandbox({ command: ["cat"], stdin: \`\${index}\` })));
console.log(results.every(({ stdout }, index) => stdout === \`\${index}\`)); // true
const box = await openSandbox({ env: { A: "left", B: "b".repeat(100_000), C: "c".repeat(100_000), D: "d".repeat(100_000) } });
console.log((await box.exec({ command: ["sh", "-c", "sleep 1000 & echo $A \${#D}"] })).stdout); // left 100000
`;

/** The examples of the docs. What each prints is in its comments. */
function examples() {
  const text = ["README.md", "docs/library.md"].map((file) => fs.readFileSync(join(CHECKOUT, file), "utf8")).join("");
  return [...new Set(Array.from(text.matchAll(/^```ts\n(.*?)^```/gms), ([, code]) => code)), UNDER_STRESS];
}

const wordsOf = (text) => text.trim().split(/\s+/);

export async function expectExamplesToRun(box, source) {
  // The last example finds the bundle's root filesystem in its working directory.
  const project = box.bundle;
  const inProject = (shell) => shell.cwd(project).env(USER_ENV).quiet();
  box.write(`${project}/package.json`, JSON.stringify({ type: "module" }));
  box.write(`${project}/tsconfig.json`, JSON.stringify(TSCONFIG));
  box.write(`${project}/mistakes.ts`, MISTAKES);
  examples().forEach((code, index) => box.write(`${project}/example${index}.ts`, code));
  await inProject($`npm install ${source}`);
  expect(fs.readdirSync(`${project}/node_modules`).filter((name) => !name.startsWith("."))).toEqual(["bunc"]);
  await inProject($`npm install --save-dev typescript@7.1.2 @types/node@20`);
  expect(String((await inProject($`npx tsc`.nothrow())).stdout)).toBe("");

  // The machine's own may be where the user cannot reach them.
  for (const [name, path] of [
    ["node", Bun.which("node", USER_ENV)],
    ["bun", process.execPath],
  ])
    fs.copyFileSync(path, box.path(name));
  for (const { uid, gid } of [{ uid: 0, gid: 0 }, USER]) {
    chownTree(box.directory, uid, gid);
    // bunc's default state roots are under /run.
    const become = `mount -t tmpfs tmpfs /run; install -d -o ${uid} /run/user/${uid}; exec setpriv --reuid ${uid} --regid ${gid} --clear-groups "$@"`;
    const script = `"$0" "$1" && until [ -z "$(node_modules/.bin/bunc list -q)" ]; do sleep 0.05; done`;
    for (const [index, code] of examples().entries()) {
      for (const [runtime, extension] of [
        ["node", "js"],
        ["bun", "ts"],
      ]) {
        const command = [
          "unshare",
          "--mount",
          "sh",
          "-ec",
          become,
          "sh",
          "timeout",
          "60",
          "sh",
          "-c",
          script,
          box.path(runtime),
          `example${index}.${extension}`,
        ];
        const { exitCode, stdout, stderr } = Bun.spawnSync(command, {
          cwd: project,
          env: { PATH: "/usr/sbin:/usr/bin" },
        });
        const outcome = [uid, runtime, index, exitCode];
        // This user has no session to get a limit from.
        if (uid !== 0 && code.includes("memory:"))
          expect([...outcome, String(stderr)]).toEqual([
            uid,
            runtime,
            index,
            1,
            expect.stringContaining("unsupported"),
          ]);
        else {
          const printed = Array.from(code.matchAll(/; \/\/ (.*)$/gm), ([, text]) => text).join(" ");
          expect([...outcome, String(stderr), wordsOf(String(stdout))]).toEqual([
            uid,
            runtime,
            index,
            0,
            "",
            wordsOf(printed),
          ]);
        }
      }
    }
  }
}
