/** What bunc runs itself for. The parentheses keep these names apart from any command's. */
import type { Log } from "../errors.ts";

export const ROLES: Readonly<Record<string, (argument: string, log: Log) => void>> = {
  "(warden)": (charge, log) =>
    (require("../operations/warden.ts") as typeof import("../operations/warden.ts")).keepWatch(charge, log),
  "(writer)": () => (require("../linux/output.ts") as typeof import("../linux/output.ts")).runWriter(),
  "(seccomp)": () => (require("../seccomp/trial.ts") as typeof import("../seccomp/trial.ts")).runTrial(),
};
