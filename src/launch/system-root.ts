/** `run --system-root`: a root that has the host's programs and libraries, and nothing else of the host's. */
import type { Config } from "../config/schema.ts";
import type { DraftMount } from "../config/standalone.ts";
import { applying } from "../errors.ts";
import {
  changeMode,
  exists,
  listDirectory,
  makeDirectories,
  openDirectory,
  realDirectory,
  replaceFile,
} from "../linux/files.ts";
import type { Store } from "../state/store.ts";

/** On most hosts these are links into /usr. */
const PROGRAM_DIRECTORIES = ["/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"];

/** What the loader, the C library, TLS clients and language runtimes read in /etc. All of it is public. */
const SETTINGS = `
  alternatives crypto-policies fonts ld.so.cache localtime mime.types os-release pki/ca-trust pki/tls/cert.pem
  pki/tls/certs protocols services ssl/cert.pem ssl/certs ssl/openssl.cnf ca-certificates/extracted
`
  .trim()
  .split(/\s+/);

/** Where programs that were installed by hand keep their settings and their data. */
const PRIVATE_IN_USR = ["/usr/local/etc", "/usr/local/var"];

/** The host's own would tell of its users and its neighbours. */
const MADE_UP_FILES: Readonly<Record<string, string>> = {
  group: "root:x:0:\nnogroup:x:65534:\n",
  hosts: "127.0.0.1 localhost bunc\n::1 localhost\n",
  passwd: "root:x:0:0::/tmp:/bin/sh\nnobody:x:65534:65534::/tmp:/bin/sh\n",
};

export function readOnlyBind(path: string, ...more: string[]): DraftMount {
  return { destination: path, source: path, options: ["rbind", "rro", "rnosuid", "rnodev", ...more] };
}

/** A directory in the state root with the made-up files. Each container gets a copy, so nothing is ever added to it. */
export function skeletonIn(store: Store): string {
  const path = `${store.path}/@system-root`;
  const make = (): void => {
    makeDirectories(`${path}/etc`, 0o700);
    for (const directory of [path, `${path}/etc`]) changeMode(directory, 0o755);
    for (const [name, text] of Object.entries(MADE_UP_FILES)) {
      replaceFile(`${path}/etc/${name}`, text, 0o644);
      changeMode(`${path}/etc/${name}`, 0o644);
    }
    replaceFile(`${path}.complete`, "", 0o600);
  };
  return applying("--system-root", () => (exists(`${path}.complete`) || make(), realDirectory(path)));
}

/** Debian's Java has links from /usr to its settings. */
function javaSettings(): string[] {
  if (!exists("/usr/lib/jvm")) return [];
  using etc = openDirectory("/etc");
  return listDirectory(etc).flatMap(({ name }) => (/^java-\d+-openjdk$/.test(name) ? name : []));
}

/** `afterUsr` are mounted straight after /usr. */
export function systemMounts(tmpOptions: readonly string[], afterUsr: readonly DraftMount[]): DraftMount[] {
  const present = (paths: readonly string[]): string[] => paths.filter((path) => exists(path));
  return [
    { destination: "/", type: "tmpfs", source: "tmpfs", options: ["tmpcopyup", "nosuid", "mode=755", ...tmpOptions] },
    readOnlyBind("/usr"),
    ...afterUsr,
    ...present(PROGRAM_DIRECTORIES).map((path) => readOnlyBind(path, "copy-symlink")),
    ...present([...SETTINGS, ...javaSettings()].map((name) => `/etc/${name}`)).map((path) => readOnlyBind(path)),
  ];
}

/** The host's programs need no capability, and find nothing to write to but /tmp. */
export function confineToSystemRoot({ process, linux }: Config): void {
  process!.capabilities = undefined;
  process!.env.push("HOME=/tmp");
  process!.cwd = "/tmp";
  linux.maskedPaths.push(...PRIVATE_IN_USR);
}
