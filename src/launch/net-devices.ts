/** `linux.netDevices`: moving network interfaces from the caller's namespace into the container's. */
import type { Config } from "../config/schema.ts";
import { applying, BuncError, type Log, quote } from "../errors.ts";
import type { Fd } from "../linux/fd.ts";
import { isSameFile, open, stat } from "../linux/files.ts";
import { type Address, type Link, RouteSocket } from "../linux/rtnetlink.ts";
import { enterNamespace } from "../linux/setns.ts";
import type { Transaction } from "./transaction.ts";

const FIELD = "linux.netDevices";

interface Network {
  namespace: Fd;
  socket: RouteSocket;
}

interface Move {
  field: string;
  /** As it is in the caller's namespace. */
  link: Link;
  addresses: Address[];
  name: string;
}

const isTemplate = (name: string): boolean => name.includes("%d");

function openNetworks(pid: number, owner: DisposableStack): [host: Network, container: Network] {
  const own = owner.use(open("/proc/thread-self/ns/net"));
  const other = owner.use(open(`/proc/${pid}/ns/net`));
  if (isSameFile(stat("", own), stat("", other))) {
    throw new BuncError("invalid-config", `${FIELD}: the container's network namespace is the caller's own`);
  }
  const host = { namespace: own, socket: owner.use(new RouteSocket()) };
  using _inside = enterNamespace("network", other);
  return [host, { namespace: other, socket: owner.use(new RouteSocket()) }];
}

function prepare(hostName: string, wantedName: string | undefined, host: Network, container: Network): Move {
  const field = `${FIELD}[${quote(hostName)}]`;
  const name = wantedName || hostName;
  return applying(field, () => {
    const link = host.socket.findLink(hostName);
    if (!link) throw new BuncError("setup-failed", `${field}: the host has no such interface`);
    if (!isTemplate(name) && container.socket.findLink(name)) {
      throw new BuncError("setup-failed", `${field}: the container has an interface named ${quote(name)} already`);
    }
    return { field, link, name, addresses: host.socket.addressesOf(link.index).filter((each) => each.isPermanent) };
  });
}

function giveBack({ link, addresses }: Move, index: number, host: Network, container: Network): void {
  if (!container.socket.findLink(index)) return;
  container.socket.moveLink(index, host.namespace, link);
  if (link.master !== undefined) host.socket.setMaster(link.index, link.master);
  for (const address of addresses) host.socket.addAddress(link.index, address);
  if (link.isUp) host.socket.bringUp(link.index);
}

/**
 * Moves the interfaces into the network namespace of `pid`. `undo` gives them back, since a virtual one would be
 * destroyed with the namespace, and a `create` that fails must leave the host as it was.
 */
export function moveNetDevices(config: Config, pid: number, { held, undo }: Transaction, log: Log): void {
  const [host, container] = applying(FIELD, () => openNetworks(pid, held));
  const moves = Object.entries(config.linux.netDevices ?? {})
    .map(([hostName, { name }]) => prepare(hostName, name, host, container))
    // A template must not take a name that another interface is to have.
    .sort((a, b) => Number(isTemplate(a.name)) - Number(isTemplate(b.name)));

  for (const move of moves) {
    applying(move.field, () => {
      // Choosing the index is the one way to know the interface again, whatever name the kernel gives it.
      let { index } = move.link;
      while (container.socket.findLink(index)) index++;
      // The kernel moves first and renames second, so even a request that fails may need undoing.
      undo.defer(() => {
        try {
          giveBack(move, index, host, container);
        } catch (error) {
          log.warn(`${move.field}: giving it back to the host: ${(error as Error).message}`);
        }
      });
      host.socket.moveLink(move.link.index, container.namespace, { index, name: move.name });
      for (const address of move.addresses) if (address.isGlobal) container.socket.addAddress(index, address);
      container.socket.bringUp(index);
    });
  }
}
