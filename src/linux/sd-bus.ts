/** A D-Bus connection through libsystemd. It uses none of the library's variadic functions, which FFI cannot call. */
import { type BusValue, INTEGER_TYPES, splitTypes, type Variant } from "./bus-types.ts";
import { Errno } from "./errno.ts";
import { dlopen, type Pointer, textAt } from "./ffi.ts";
import { Deadline } from "./poll.ts";
import { check, SystemError } from "./syscall.ts";
import { cString } from "./text.ts";

const LIBRARY = "libsystemd.so.0";

const bind = () =>
  dlopen(LIBRARY, {
    sd_bus_new: { args: ["ptr"], returns: "i32" },
    sd_bus_set_address: { args: ["ptr", "ptr"], returns: "i32" },
    sd_bus_set_bus_client: { args: ["ptr", "i32"], returns: "i32" },
    sd_bus_set_method_call_timeout: { args: ["ptr", "u64"], returns: "i32" },
    sd_bus_start: { args: ["ptr"], returns: "i32" },
    sd_bus_is_ready: { args: ["ptr"], returns: "i32" },
    sd_bus_add_match: { args: ["ptr", "ptr", "ptr", "ptr", "ptr"], returns: "i32" },
    sd_bus_call: { args: ["ptr", "ptr", "u64", "ptr", "ptr"], returns: "i32" },
    sd_bus_process: { args: ["ptr", "ptr"], returns: "i32" },
    sd_bus_wait: { args: ["ptr", "u64"], returns: "i32" },
    sd_bus_close_unref: { args: ["ptr"], returns: "ptr" },
    sd_bus_error_free: { args: ["ptr"], returns: "void" },
    sd_bus_message_new_method_call: { args: ["ptr", "ptr", "ptr", "ptr", "ptr", "ptr"], returns: "i32" },
    sd_bus_message_append_basic: { args: ["ptr", "u8", "ptr"], returns: "i32" },
    sd_bus_message_open_container: { args: ["ptr", "u8", "ptr"], returns: "i32" },
    sd_bus_message_close_container: { args: ["ptr"], returns: "i32" },
    sd_bus_message_is_signal: { args: ["ptr", "ptr", "ptr"], returns: "i32" },
    sd_bus_message_peek_type: { args: ["ptr", "ptr", "ptr"], returns: "i32" },
    sd_bus_message_enter_container: { args: ["ptr", "u8", "ptr"], returns: "i32" },
    sd_bus_message_read_basic: { args: ["ptr", "u8", "ptr"], returns: "i32" },
    sd_bus_message_unref: { args: ["ptr"], returns: "ptr" },
  }).symbols;

let bound: ReturnType<typeof bind> | undefined;

function library(): ReturnType<typeof bind> {
  try {
    return (bound ??= bind());
  } catch {
    throw new SystemError(Errno.ENOENT, "load", LIBRARY);
  }
}

/** An error that the other side replied with. */
export class BusError extends Error {
  /** Such as `org.freedesktop.systemd1.NoSuchUnit`. */
  readonly id: string;

  constructor(id: string, message: string) {
    super(message);
    this.id = id;
  }
}

/** A method or a signal. */
export interface Member {
  service: string;
  path: string;
  interface: string;
  name: string;
}

const pointerIn = (slot: BigUint64Array, index: number = 0): Pointer => Number(slot[index]) as Pointer;
const textIn = (slot: BigUint64Array, index: number = 0): string =>
  slot[index] === 0n ? "" : textAt(pointerIn(slot, index));

function basicBytes(type: string, value: BusValue): NodeJS.TypedArray {
  if (typeof value === "string") return cString(value);
  if (type === "d") return new Float64Array([Number(value)]);
  // Both architectures are little-endian, so the library finds a narrower integer at the start of a wide one.
  return new BigUint64Array([BigInt(value as bigint | boolean)]);
}

class Message implements Disposable {
  readonly pointer: Pointer;

  constructor(slot: BigUint64Array) {
    this.pointer = pointerIn(slot);
  }

  append(type: string, value: BusValue): void {
    const sd = library();
    const checked = (result: number): number => check(result, "encode a D-Bus value of type", type);
    const container = (code: string, contents: string, fill: () => void): void => {
      checked(sd.sd_bus_message_open_container(this.pointer, code.charCodeAt(0), cString(contents)));
      fill();
      checked(sd.sd_bus_message_close_container(this.pointer));
    };
    const items = value as readonly BusValue[];
    if (type === "v") {
      const inner = value as Variant;
      container("v", inner.type, () => this.append(inner.type, inner.value));
    } else if (type[0] === "a") {
      container("a", type.slice(1), () => items.forEach((item) => this.append(type.slice(1), item)));
    } else if (type.length > 1) {
      container(type[0] === "(" ? "r" : "e", type.slice(1, -1), () => this.appendAll(type.slice(1, -1), items));
    } else {
      checked(sd.sd_bus_message_append_basic(this.pointer, type.charCodeAt(0), basicBytes(type, value)));
    }
  }

  appendAll(signature: string, values: readonly BusValue[]): void {
    splitTypes(signature).forEach((type, index) => this.append(type, values[index]!));
  }

  /** The leading strings and unsigned integers, as text. A variant is read as what it holds, and ends the list. */
  readTexts(): string[] {
    const sd = library();
    const texts: string[] = [];
    const code = new Uint8Array(1);
    while (check(sd.sd_bus_message_peek_type(this.pointer, code, null), "decode a D-Bus message") > 0) {
      const type = String.fromCharCode(code[0]!);
      const slot = new BigUint64Array(1);
      if (type === "v") {
        check(sd.sd_bus_message_enter_container(this.pointer, code[0]!, null), "decode a D-Bus message");
        continue;
      }
      if (!"so".includes(type) && !Object.hasOwn(INTEGER_TYPES, type)) break;
      check(sd.sd_bus_message_read_basic(this.pointer, code[0]!, slot), "decode a D-Bus message");
      texts.push("so".includes(type) ? textIn(slot) : String(slot[0]));
    }
    return texts;
  }

  [Symbol.dispose](): void {
    library().sd_bus_message_unref(this.pointer);
  }
}

export class Bus implements Disposable {
  readonly #bus: Pointer;
  readonly #address: string;

  /** `isBroker` is false for a socket on which the service itself listens. `timeoutMs` bounds this and each call. */
  constructor(address: string, isBroker: boolean, timeoutMs: number) {
    const sd = library();
    const slot = new BigUint64Array(1);
    check(sd.sd_bus_new(slot), "connect to", address);
    this.#bus = pointerIn(slot);
    this.#address = address;
    using undo = new DisposableStack();
    undo.use(this);
    check(sd.sd_bus_set_address(this.#bus, cString(address)), "connect to", address);
    check(sd.sd_bus_set_bus_client(this.#bus, Number(isBroker)), "connect to", address);
    check(sd.sd_bus_set_method_call_timeout(this.#bus, timeoutMs * 1000), "connect to", address);
    check(sd.sd_bus_start(this.#bus), "connect to", address);
    const deadline = new Deadline(timeoutMs);
    while (sd.sd_bus_is_ready(this.#bus) <= 0) this.#step(deadline)?.[Symbol.dispose]();
    undo.move();
  }

  /** Does one piece of the connection's work, or waits for some. Returns the message that came, if one did. */
  #step(deadline: Deadline): Message | undefined {
    const sd = library();
    if (deadline.remainingMs === 0) throw new SystemError(Errno.ETIMEDOUT, "wait for", this.#address);
    const slot = new BigUint64Array(1);
    if (check(sd.sd_bus_process(this.#bus, slot), "read from", this.#address) === 0) {
      const result = sd.sd_bus_wait(this.#bus, Math.ceil(deadline.remainingMs * 1000));
      if (result !== -Errno.EINTR) check(result, "wait for", this.#address);
    }
    return slot[0] === 0n ? undefined : new Message(slot);
  }

  /** Returns the leading strings and unsigned integers of the reply. */
  call(method: Member, signature: string, ...args: BusValue[]): string[] {
    const sd = library();
    const slot = new BigUint64Array(1);
    const [service, path, owner, name] = [method.service, method.path, method.interface, method.name].map(cString);
    check(sd.sd_bus_message_new_method_call(this.#bus, slot, service!, path!, owner!, name!), "call", method.name);
    using request = new Message(slot);
    request.appendAll(signature, args);
    const error = new BigUint64Array(3);
    if (sd.sd_bus_call(this.#bus, request.pointer, 0, error, slot) < 0) {
      const failure = new BusError(textIn(error, 0), textIn(error, 1));
      sd.sd_bus_error_free(error);
      throw failure;
    }
    using reply = new Message(slot);
    return reply.readTexts();
  }

  /** Has the broker pass on a signal from now on. */
  subscribe({ service, path, interface: owner, name }: Member): void {
    const rule = `type='signal',sender='${service}',path='${path}',interface='${owner}',member='${name}'`;
    check(library().sd_bus_add_match(this.#bus, null, cString(rule), null, null), "subscribe to", name);
  }

  /** Waits for the first such signal whose arguments pass `test`, and returns them. */
  awaitSignal(signal: Member, test: (args: string[]) => boolean, timeoutMs: number): string[] {
    const [owner, name] = [cString(signal.interface), cString(signal.name)];
    for (const deadline = new Deadline(timeoutMs); ;) {
      using message = this.#step(deadline);
      if (!message || library().sd_bus_message_is_signal(message.pointer, owner, name) <= 0) continue;
      const args = message.readTexts();
      if (test(args)) return args;
    }
  }

  [Symbol.dispose](): void {
    library().sd_bus_close_unref(this.#bus);
  }
}
