/** The capability that a call needs, which its caller would miss next if the seccomp profile allowed it. */

export interface Need {
  capability: string;
  /** Whether the call needs it whatever its arguments, and whatever the host's settings are. */
  isCertain: boolean;
  /** Whether only the host's user namespace can give it. */
  isOfHost: boolean;
}

function needs(capability: string, calls: string, more: Partial<Need> = {}): [string, Need][] {
  return calls.split(" ").map((call) => [call, { capability, isCertain: true, isOfHost: false, ...more }]);
}

const [LIKELY, OF_HOST] = [{ isCertain: false }, { isOfHost: true }];

export const NEEDS: ReadonlyMap<string, Need> = new Map([
  ...needs("CAP_SYS_ADMIN", "mount umount umount2 pivot_root fsopen fsmount fspick move_mount mount_setattr"),
  ...needs("CAP_SYS_ADMIN", "sethostname setdomainname"),
  ...needs("CAP_SYS_ADMIN", "swapon swapoff", OF_HOST),
  ...needs("CAP_SYS_ADMIN", "unshare setns open_tree fsconfig", LIKELY),
  ...needs("CAP_SYS_ADMIN", "fanotify_init quotactl quotactl_fd", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_SYS_TIME", "clock_settime clock_settime64 settimeofday stime", OF_HOST),
  ...needs("CAP_SYS_TIME", "adjtimex clock_adjtime clock_adjtime64", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_SYS_MODULE", "init_module finit_module delete_module", OF_HOST),
  ...needs("CAP_SYS_BOOT", "reboot"),
  ...needs("CAP_SYS_BOOT", "kexec_load kexec_file_load", OF_HOST),
  ...needs("CAP_SYS_CHROOT", "chroot"),
  ...needs("CAP_SYS_PACCT", "acct", OF_HOST),
  ...needs("CAP_SYS_TTY_CONFIG", "vhangup", OF_HOST),
  ...needs("CAP_SYS_RAWIO", "iopl ioperm", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_SYS_PTRACE", "kcmp pidfd_getfd process_vm_readv process_vm_writev ptrace userfaultfd", LIKELY),
  ...needs("CAP_SYS_NICE", "migrate_pages move_pages process_madvise", LIKELY),
  ...needs("CAP_DAC_READ_SEARCH", "open_by_handle_at", LIKELY),
  ...needs("CAP_BPF", "bpf", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_PERFMON", "perf_event_open", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_SYSLOG", "syslog", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_MKNOD", "mknod mknodat", { ...LIKELY, ...OF_HOST }),
  ...needs("CAP_CHOWN", "chown fchown fchownat lchown", LIKELY),
  ...needs("CAP_SETUID", "setuid setreuid setresuid", LIKELY),
  ...needs("CAP_SETGID", "setgid setregid setresgid", LIKELY),
  ...needs("CAP_SETGID", "setgroups"),
]);

/** The kernel takes `CAP_SYS_ADMIN` in place of these. */
export const SPLIT_FROM_ADMIN: readonly string[] = ["CAP_BPF", "CAP_PERFMON"];
