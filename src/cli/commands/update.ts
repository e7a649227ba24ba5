import { InvalidArgumentError, Option } from "commander";
import { checkDocument, readFlagDocument } from "../../config/read.ts";
import { type Resources, resourcesSchema } from "../../config/resources.ts";
import { update } from "../../operations/update.ts";
import type { SchemaChanges } from "../../resctrl/groups.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";
import { parseSize } from "../values.ts";

function integer(text: string): bigint {
  if (!/^-?\d+$/.test(text)) throw new InvalidArgumentError("Expected a whole number.");
  return BigInt(text);
}

function size(text: string): bigint {
  return text === "-1" ? -1n : parseSize(text, "a size such as 512m or 1.5g, or -1");
}

type Setting = readonly [flags: string, section: keyof Resources, key: string, parse: (text: string) => unknown];

const SETTINGS: readonly Setting[] = [
  ["--blkio-weight <weight>", "blockIO", "weight", (text) => Number(integer(text))],
  ["--cpu-period <microseconds>", "cpu", "period", integer],
  ["--cpu-quota <microseconds>", "cpu", "quota", integer],
  ["--cpu-burst <microseconds>", "cpu", "burst", integer],
  ["--cpu-share <shares>", "cpu", "shares", integer],
  ["--cpu-idle <0|1>", "cpu", "idle", integer],
  ["--cpu-rt-period <microseconds>", "cpu", "realtimePeriod", integer],
  ["--cpu-rt-runtime <microseconds>", "cpu", "realtimeRuntime", integer],
  ["--cpuset-cpus <list>", "cpu", "cpus", String],
  ["--cpuset-mems <list>", "cpu", "mems", String],
  ["--memory <size>", "memory", "limit", size],
  ["--memory-reservation <size>", "memory", "reservation", size],
  ["--memory-swap <size>", "memory", "swap", size],
  ["--kernel-memory <size>", "memory", "kernel", size],
  ["--kernel-memory-tcp <size>", "memory", "kernelTCP", size],
  ["--pids-limit <count>", "pids", "limit", integer],
];

export function define(invocation: Invocation): BuncCommand {
  const command = new BuncCommand("update", "Change a container's resource limits");
  command.option("-r, --resources <file>", "a JSON linux.resources object, or - for stdin; flags override it");
  const options = SETTINGS.map(([flags, section, key, parse]) => {
    const option = new Option(flags, `set ${section}.${key}`).argParser(parse);
    command.addOption(option);
    return { name: option.attributeName(), section, key };
  });
  command
    .option("--l3-cache-schema <schema>", "set linux.intelRdt.l3CacheSchema")
    .option("--mem-bw-schema <schema>", "set linux.intelRdt.memBwSchema");
  return command
    .withId()
    .action((id: string, flags: { resources?: string } & SchemaChanges & Record<string, unknown>) => {
      const resources: Record<string, object | undefined> = flags.resources
        ? readFlagDocument(resourcesSchema(), "--resources", flags.resources, invocation.log)
        : {};
      for (const { name, section, key } of options) {
        if (flags[name] !== undefined) resources[section] = { ...resources[section], [key]: flags[name] };
      }
      const { l3CacheSchema, memBwSchema } = flags;
      update(invocation, containerId(id), checkDocument(resourcesSchema(), resources, ""), {
        l3CacheSchema,
        memBwSchema,
      });
    });
}
