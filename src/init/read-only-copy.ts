/** An executable copy of the init, on a host that allows no executable memfd. */
import { BuncError } from "../errors.ts";
import { Fd } from "../linux/fd.ts";
import { changeMode, createFile, O, open } from "../linux/files.ts";
import { check, syscall, tolerating } from "../linux/syscall.ts";
import { cString } from "../linux/text.ts";

const NAME = "bunc-init";
const CLOEXEC = 1;
const [FSCONFIG_SET_FLAG, FSCONFIG_CMD_CREATE, FSCONFIG_CMD_RECONFIGURE] = [0, 6, 7];

/** The only file of a read-only tmpfs that is attached nowhere, and that ends with the last use of the file. */
function inOwnFilesystem(program: Uint8Array): Fd {
  using context = new Fd(check(syscall("fsopen", cString("tmpfs"), CLOEXEC), "fsopen", "tmpfs"), "tmpfs");
  const configure = (command: number, key?: string): void =>
    void check(syscall("fsconfig", context.number, command, key ? cString(key) : null), "fsconfig", "tmpfs");
  configure(FSCONFIG_CMD_CREATE);
  using mount = new Fd(check(syscall("fsmount", context.number, CLOEXEC), "fsmount", "tmpfs"), "tmpfs");
  createFile(NAME, program, 0o500, mount);
  changeMode(NAME, 0o555, mount);
  configure(FSCONFIG_SET_FLAG, "ro");
  configure(FSCONFIG_CMD_RECONFIGURE);
  return open(NAME, O.PATH, 0, mount);
}

/** A file that never has a name. The kernel refuses writes to it while it runs, and nothing runs it a second time. */
function withoutName(program: Uint8Array, directory: string): Fd | undefined {
  const [O_TMPFILE, X_OK] = [0o20000000 | O.DIRECTORY, 1];
  // O_EXCL keeps it from being linked into a directory later.
  using file = open(directory, O_TMPFILE | O.EXCL | O.WRONLY, 0o500);
  const path = `/proc/self/fd/${file.number}`;
  file.write(program);
  changeMode(path, 0o500);
  // The directory may be on a `noexec` mount.
  return syscall("faccessat", 0, cString(path), X_OK) === 0 ? open(path, O.PATH) : undefined;
}

export function readOnlyCopy(program: Uint8Array): Fd {
  const mounted = tolerating(["EPERM", "EACCES"], () => inOwnFilesystem(program));
  if (mounted) return mounted;
  // An ordinary user can mount nothing yet.
  const directories = [process.env.XDG_RUNTIME_DIR || "/run", "/dev/shm", "/tmp", "/var/tmp"];
  for (const directory of directories) {
    const file = tolerating(["EACCES", "ENOENT", "ENOSPC", "EOPNOTSUPP", "EROFS"], () =>
      withoutName(program, directory),
    );
    if (file) return file;
  }
  const cause = `vm.memfd_noexec is 2, and this user cannot make an executable file in ${directories.join(", ")}`;
  throw new BuncError("unsupported", `the init cannot be run: ${cause}`);
}
