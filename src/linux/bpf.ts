/** The programs that filter a cgroup's access to devices. */
import { Errno } from "./errno.ts";
import { Fd } from "./fd.ts";
import { ptr } from "./ffi.ts";
import { check, syscall } from "./syscall.ts";
import { decodeText, encodeText } from "./text.ts";

const Command = { LOAD: 5, ATTACH: 8, OPEN_BY_ID: 13, INFO: 15, QUERY: 16 } as const;
const [PROG_TYPE_CGROUP_DEVICE, ATTACH_CGROUP_DEVICE] = [15, 6];
const [F_ALLOW_MULTI, F_REPLACE] = [2, 4];
const MAX_ATTACHED = 64;
const ATTRIBUTE_BYTES = 64;

/** A `union bpf_attr`, and after it in the same block the data that it points to, which thus lives as long. */
class Request {
  readonly words: Uint32Array;
  readonly data: Uint8Array;

  constructor(words: readonly number[], dataBytes: number = 0) {
    const block = new ArrayBuffer(ATTRIBUTE_BYTES + dataBytes);
    this.words = new Uint32Array(block);
    this.words.set(words);
    this.data = new Uint8Array(block, ATTRIBUTE_BYTES);
  }

  point(word: number, dataOffset: number = 0): this {
    new BigUint64Array(this.words.buffer, 4 * word, 1)[0] = BigInt(ptr(this.words) + ATTRIBUTE_BYTES + dataOffset);
    return this;
  }

  send(command: number): number {
    return syscall("bpf", command, this.words, ATTRIBUTE_BYTES);
  }
}

/** `name` has at most 15 characters. */
export function loadDeviceProgram(name: string, code: Int32Array): Fd {
  // The licence is the empty string after the code: it only matters to a program that calls the kernel's helpers.
  const request = new Request([PROG_TYPE_CGROUP_DEVICE, code.length / 2], code.byteLength + 4);
  request.words.set(code, ATTRIBUTE_BYTES / 4);
  new Uint8Array(request.words.buffer, 48, 15).set(encodeText(name));
  request.point(2).point(4, code.byteLength);
  let result: number = -Errno.EAGAIN;
  // The verifier gives up when a signal is pending.
  for (let tries = 0; result === -Errno.EAGAIN && tries < 10; tries++) result = request.send(Command.LOAD);
  return new Fd(check(result, "load the eBPF device filter"), name);
}

/** Adds `program` to those of `cgroup`, in one step taking the place of `replaced` if that is given. */
export function attachDeviceProgram(cgroup: Fd, program: Fd, replaced?: Fd): void {
  const flags = replaced ? F_ALLOW_MULTI | F_REPLACE : F_ALLOW_MULTI;
  const request = new Request([cgroup.number, program.number, ATTACH_CGROUP_DEVICE, flags, replaced?.number ?? 0]);
  check(request.send(Command.ATTACH), "attach the eBPF device filter to", cgroup.name);
}

function nameOf(program: Fd): string {
  const [NAME_OFFSET, INFO_BYTES] = [64, 80];
  const request = new Request([program.number, INFO_BYTES], INFO_BYTES).point(2);
  check(request.send(Command.INFO), "inspect", program.name);
  return decodeText(request.data.subarray(NAME_OFFSET, request.data.indexOf(0, NAME_OFFSET)));
}

/** The instructions of a loaded program, as the verifier has left them. A hardened kernel may not show them. */
export function instructionsOf(program: Fd): Int32Array | undefined {
  const [LENGTH_WORD, ADDRESS_WORD, INFO_BYTES] = [5, 8, 40];
  const info = ATTRIBUTE_BYTES / 4;
  const ask = (bytes: number): Uint32Array => {
    const request = new Request([program.number, INFO_BYTES], INFO_BYTES + bytes).point(2);
    request.point(info + ADDRESS_WORD, INFO_BYTES).words[info + LENGTH_WORD] = bytes;
    check(request.send(Command.INFO), "inspect", program.name);
    return request.words;
  };
  const code = new Int32Array(ask(ask(0)[info + LENGTH_WORD]!).buffer, ATTRIBUTE_BYTES + INFO_BYTES);
  return code.some((word) => word !== 0) ? code : undefined;
}

/** The program called `name` among those attached to `cgroup` itself. */
export function findDeviceProgram(cgroup: Fd, name: string): Fd | undefined {
  const query = new Request([cgroup.number, ATTACH_CGROUP_DEVICE, 0, 0, 0, 0, MAX_ATTACHED], 4 * MAX_ATTACHED).point(4);
  check(query.send(Command.QUERY), "list the eBPF device filters of", cgroup.name);
  for (const id of new Uint32Array(query.words.buffer, ATTRIBUTE_BYTES, query.words[6])) {
    const result = new Request([id]).send(Command.OPEN_BY_ID);
    // Another's program may be gone by now, or hidden by a security module.
    if (result === -Errno.ENOENT || result === -Errno.EACCES) continue;
    using program = new Fd(check(result, "open an eBPF device filter of", cgroup.name), `eBPF program ${id}`);
    if (nameOf(program) === name) return program.duplicate();
  }
  return undefined;
}
