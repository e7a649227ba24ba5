import { main } from "./cli/program.ts";
import { commandLineArguments, exit } from "./linux/caller.ts";
import { Output } from "./linux/output.ts";

const status = main(commandLineArguments());
for (const output of Output.behind) output.finish();
exit(status);
