/**
 * The calls that a runtime makes between installing a filter and `execve`. Without `noNewPrivileges`, which is how engines
 * run containers, runc and crun install it before they change user. These were seen with strace in runc 1.1 to 1.4 and
 * crun 1.28, in `run` and `exec`. The last line has those that Go's scheduler and the kernel add now and then.
 */
export const RUNTIME_CALLS: readonly string[] = `
  capget capset chdir close close_range epoll_ctl execve faccessat faccessat2 fchown fcntl fstat fstatfs futex getcwd
  getdents64 getpid getppid ioctl newfstatat openat openat2 prctl pselect6 read rt_sigaction rt_sigprocmask
  rt_sigreturn setgid setgroups setresgid setresuid setuid statx tgkill umask uname write
  epoll_pwait exit_group madvise mmap nanosleep restart_syscall sched_yield
`
  .trim()
  .split(/\s+/);
