import { type BuncCommand, wholeNumber } from "./command.ts";

/** The flags of every command that makes a process. */
export function withProcessFlags(command: BuncCommand): BuncCommand {
  return command
    .option("--console-socket <path>", "a Unix socket to send the master of the process's terminal to")
    .option("--pid-file <path>", "a file to write the process's pid to")
    .option("--pidfd-socket <path>", "a Unix socket to send a pidfd of the process to")
    .option("--preserve-fds <count>", "pass on this many descriptors after stdio", (text) => wholeNumber(text), 0);
}

/** The flags that `create` and `run` share. */
export function withCreateFlags(command: BuncCommand): BuncCommand {
  return withProcessFlags(command)
    .option("-b, --bundle <directory>", "the bundle", (path) => path || ".", ".")
    .option("-f, --config <file>", "the config, in place of the bundle's config.json")
    .option("--console <path>", "an existing pty slave to use as the terminal")
    .option("--no-pivot", "enter the root by chroot, for a host that runs from an initramfs")
    .option("--no-new-keyring", "keep the caller's session keyring")
    .option("--no-subreaper", "accepted for runc's and crun's callers; bunc never becomes a subreaper");
}
