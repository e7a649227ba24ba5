/** The part of libseccomp that turns rules into a BPF program. Nothing here installs a filter. */
import { Errno } from "./errno.ts";
import { dlopen, type Pointer, read, textAt } from "./ffi.ts";
import { memoryFile } from "./files.ts";
import { check } from "./syscall.ts";
import { cString } from "./text.ts";

/** `struct scmp_arg_cmp` */
export interface Comparison {
  index: number;
  /** One of `SECCOMP_OPERATORS`. */
  operator: number;
  value: bigint;
  valueTwo: bigint;
}

function load() {
  return dlopen("libseccomp.so.2", {
    seccomp_api_set: { args: ["u32"], returns: "i32" },
    seccomp_arch_add: { args: ["ptr", "u32"], returns: "i32" },
    seccomp_attr_set: { args: ["ptr", "i32", "u32"], returns: "i32" },
    seccomp_export_bpf: { args: ["ptr", "i32"], returns: "i32" },
    seccomp_init: { args: ["u32"], returns: "ptr" },
    seccomp_release: { args: ["ptr"], returns: "void" },
    seccomp_rule_add_array: { args: ["ptr", "u32", "i32", "u32", "ptr"], returns: "i32" },
    seccomp_syscall_resolve_name: { args: ["ptr"], returns: "i32" },
    seccomp_syscall_resolve_num_arch: { args: ["u32", "i32"], returns: "ptr" },
    seccomp_version: { args: [], returns: "ptr" },
  }).symbols;
}

type Symbols = ReturnType<typeof load>;

function loadLibc() {
  // Since glibc 2.34 libdl is empty, and both names are found in libc, on which it depends.
  return dlopen("libdl.so.2", {
    dladdr: { args: ["ptr", "ptr"], returns: "i32" },
    free: { args: ["ptr"], returns: "void" },
  }).symbols;
}

export class Libseccomp {
  readonly #library: Symbols = load();
  readonly #libc: ReturnType<typeof loadLibc> = loadLibc();

  /** Throws if the library is missing or older than 2.5. */
  constructor() {
    // Every supported kernel has this level. Saying so keeps the library from probing, and its output from varying.
    const API_LEVEL_OF_LINUX_5_7 = 6;
    if (this.#library.seccomp_api_set(API_LEVEL_OF_LINUX_5_7) !== 0) throw new Error("the installed one is older");
  }

  get version(): string {
    const numbers = this.#library.seccomp_version()!;
    return [0, 4, 8].map((offset) => read.u32(numbers, offset)).join(".");
  }

  /** Where the dynamic loader found the library. */
  get path(): string {
    const info = new BigUint64Array(4);
    if (this.#libc.dladdr(this.#library.seccomp_version(), info) === 0) throw new Error("dladdr misses libseccomp");
    return textAt(Number(info[0]) as Pointer);
  }

  /** The call's native number, or a negative stand-in if only other architectures have it. */
  numberOf(name: string): number | undefined {
    const number = this.#library.seccomp_syscall_resolve_name(cString(name));
    return number === -1 ? undefined : number;
  }

  nameOf(architecture: number, number: number): string | undefined {
    const address = this.#library.seccomp_syscall_resolve_num_arch(architecture, number);
    if (!address) return undefined;
    const name = textAt(address);
    this.#libc.free(address);
    return name;
  }

  /** An empty set of rules for the native architecture. */
  ruleSet(defaultAction: number): RuleSet {
    return new RuleSet(this.#library, defaultAction);
  }
}

export class RuleSet implements Disposable {
  readonly #library: Symbols;
  readonly #context: ReturnType<Symbols["seccomp_init"]>;

  constructor(library: Symbols, defaultAction: number) {
    this.#library = library;
    this.#context = library.seccomp_init(defaultAction);
    if (!this.#context) check(-Errno.EINVAL, "seccomp_init");
  }

  /** Only rules that are added later apply to it. */
  addArchitecture(architecture: number): void {
    const result = this.#library.seccomp_arch_add(this.#context, architecture);
    if (result !== -Errno.EEXIST) check(result, "seccomp_arch_add");
  }

  /** Adds a rule that matches when all the comparisons hold. Returns false if it contradicts an earlier rule. */
  add(action: number, call: number, comparisons: readonly Comparison[]): boolean {
    const table = BigUint64Array.from(
      comparisons.flatMap(({ index, operator, value, valueTwo }) => [
        BigInt(index) | (BigInt(operator) << 32n),
        value,
        valueTwo,
      ]),
    );
    const count = comparisons.length;
    const result = this.#library.seccomp_rule_add_array(this.#context, action, call, count, count ? table : null);
    return result !== -Errno.EEXIST && check(result, "seccomp_rule_add") === 0;
  }

  /** Has the program find a call's rules by binary search. */
  useBinaryTree(): void {
    const [SCMP_FLTATR_CTL_OPTIMIZE, BINARY_TREE] = [8, 2];
    check(this.#library.seccomp_attr_set(this.#context, SCMP_FLTATR_CTL_OPTIMIZE, BINARY_TREE), "seccomp_attr_set");
  }

  /** An array of `struct sock_filter`. */
  export(): Uint8Array {
    using file = memoryFile("seccomp");
    check(this.#library.seccomp_export_bpf(this.#context, file.number), "seccomp_export_bpf");
    file.rewind();
    return file.readAll();
  }

  [Symbol.dispose](): void {
    this.#library.seccomp_release(this.#context);
  }
}
