import { parseAccess } from "../../cgroup/devices/rules.ts";
import { BuncError, quote } from "../../errors.ts";
import { addDevice, type DeviceRequest, removeDevice } from "../../operations/devices.ts";
import { containerId } from "../../state/id.ts";
import { BuncCommand, type Invocation } from "../command.ts";
import { parseFilePath } from "../values.ts";

/** A name such as those in /dev/disk/by-path has colons of its own. */
function parseDevice(text: string): DeviceRequest {
  const [, hostPath = "", path = hostPath, access = "rwm"] =
    /^(\/.*?)(?::(\/[^:]*))?(?::([rwm]{1,3}))?$/s.exec(text) ?? [];
  if (!hostPath)
    throw new BuncError("usage", `expected HOST-PATH[:PATH][:rwm] with absolute paths, found ${quote(text)}`);
  return { hostPath, path: parseFilePath(path), access: parseAccess(access) };
}

export function define(invocation: Invocation): BuncCommand {
  return new BuncCommand("devices", "Give a running container a device, or take one away")
    .withAction("add", "remove")
    .withId()
    .argument("<path>", "to add, HOST-PATH[:PATH][:rwm]; to remove, the path in the container")
    .action((change: "add" | "remove", id: string, device: string) => {
      if (change === "add") addDevice(invocation, containerId(id), parseDevice(device));
      else removeDevice(invocation, containerId(id), parseFilePath(device));
    });
}
