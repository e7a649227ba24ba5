/** Why a program cannot be executed. This retraces the kernel's steps, and speaks only if it comes to the same errno. */
import type { Process } from "../../config/process.ts";
import { Errno } from "../../linux/errno.ts";
import type { Fd } from "../../linux/fd.ts";
import { FileType, stat } from "../../linux/files.ts";
import { resolveFrom } from "../../linux/paths.ts";
import { IS_ARM64 } from "../../linux/syscall.ts";
import { planEnvironment } from "../../plan/process.ts";
import { type Header, machineName } from "./header.ts";
import { Access, filesystemOf, ifVisible, quoteName, readHeader, type View } from "./view.ts";

/** The kernel follows no more `#!` lines than this. */
const MAX_INTERPRETERS = 5;
const MAX_PATH_ENTRIES = 64;
const [NATIVE_MACHINE, COMPAT_MACHINE] = IS_ARM64 ? [183, 40] : [62, 3];

interface Fault {
  errno: number;
  /** Completes a sentence about the file. */
  says: string;
}

const FORMAT_FAULTS: Readonly<Record<Exclude<Header["kind"], "script" | "elf">, string>> = {
  "damaged-elf": "is a damaged or truncated ELF file",
  empty: "is empty",
  "script-after-bom": "has a byte order mark before its #!; save it without one",
  windows: "is a Windows program",
  other: "is no ELF program, and has no #! line",
};

const MISSING: Fault = { errno: Errno.ENOENT, says: "is missing from the container" };

/** The faults that stop the kernel before it reads a file. `then` goes on with one that has none. */
function opening(view: View, path: string, then: (file: Fd) => Fault | undefined): Fault | undefined {
  const denied = (says: string): Fault => ({ errno: Errno.EACCES, says });
  const found = view.find(path);
  using file = typeof found === "number" ? undefined : found;
  const obstacle = view.obstacle(path, "reach");
  if (obstacle) return denied(`is out of reach: ${obstacle}`);
  if (!file) {
    if (found !== Errno.ENOENT) return undefined;
    const target = view.linkTarget(path);
    return target ? { ...MISSING, says: `is a link to ${quoteName(target)}, which ${MISSING.says}` } : MISSING;
  }

  const status = stat("", file);
  if (status.type !== FileType.REGULAR) return denied("is no regular file");
  const { isNoexec, isKernels } = filesystemOf(file);
  if (isNoexec) return denied("is on a mount with the noexec option");
  if ((status.permissions & 0o111) === 0) return denied("has no execute bit; chmod +x adds it");
  const denial = view.denial(status, Access.EXECUTE);
  if (denial) return denied(`cannot be executed by ${denial}`);
  return isKernels ? undefined : then(file);
}

function through(role: string, path: string, fault: Fault | undefined): Fault | undefined {
  return fault && { errno: fault.errno, says: `needs the ${role} ${quoteName(path)}, which ${fault.says}` };
}

function loaderFault(file: Fd, machine: number): Fault | undefined {
  const header = readHeader(file);
  const fits = header.kind === "elf" && header.machine === machine;
  return fits ? undefined : { errno: Errno.ELIBBAD, says: `is no ELF file for ${machineName(machine)}` };
}

function faultOf(view: View, cwd: string, path: string, errno: number, depth: number): Fault | undefined {
  const malformed = (says: string): Fault => ({ errno: Errno.ENOEXEC, says });
  return opening(view, resolveFrom(cwd, path), (file) => {
    const header = readHeader(file);
    if (header.kind === "script") {
      const { interpreter } = header;
      if (interpreter === "") return malformed("names no interpreter after its #!");
      if (depth === MAX_INTERPRETERS) return { errno: Errno.ELOOP, says: "is one script too many for the kernel" };
      const fault = faultOf(view, cwd, interpreter, errno, depth + 1);
      if (fault !== MISSING || !interpreter.endsWith("\r")) return through("#! interpreter", interpreter, fault);
      const effect = `so its #! line names ${quoteName(interpreter)}`;
      return { errno: fault.errno, says: `has CRLF line ends, ${effect}; convert them to LF` };
    }
    if (header.kind !== "elf") return malformed(FORMAT_FAULTS[header.kind]);

    const { machine, isProgram, loader } = header;
    if (!isProgram) return malformed("is an ELF object file or core dump, and no program");
    // The kernel may or may not run 32-bit programs, and binfmt_misc may run any. The errno tells whether it tried.
    if (machine !== NATIVE_MACHINE && errno === Errno.ENOEXEC) {
      return malformed(`is built for ${machineName(machine)}, and this host is ${machineName(NATIVE_MACHINE)}`);
    }
    if (!loader || (machine !== NATIVE_MACHINE && machine !== COMPAT_MACHINE)) return undefined;
    const fault = opening(view, resolveFrom(cwd, loader), (found) => loaderFault(found, machine));
    return through("ELF loader", loader, fault);
  });
}

/** Why executing `path` failed with `errno`, if there is more to say than the errno does. */
export function explainProgram(view: View, { cwd }: Process, path: string, errno: number): string | undefined {
  const fault = faultOf(view, cwd, path, errno, 0);
  return fault?.errno === errno && fault !== MISSING ? `the file ${fault.says}` : undefined;
}

/** Where `name` was looked for, and what was wrong with the first file of that name. */
export function explainSearch(view: View | undefined, { cwd, env }: Process, name: string): string {
  const entry = planEnvironment(env).env.find((variable) => variable.startsWith("PATH="));
  const searched = entry?.slice("PATH=".length);
  if (!searched) return "process.env has no PATH; set one, or give the program's path";
  const rejection = (directory: string): string[] => {
    const path = resolveFrom(cwd, `${directory || "."}/${name}`);
    const fault = view?.status(path) || view?.linkTarget(path) ? opening(view, path, () => undefined) : undefined;
    return fault ? [`${quoteName(path)} ${fault.says}`] : [];
  };
  const rejections = ifVisible(() => searched.split(":", MAX_PATH_ENTRIES).flatMap(rejection)) ?? [];
  return [`PATH is ${quoteName(searched)}`, ...rejections.slice(0, 1)].join("; ");
}
