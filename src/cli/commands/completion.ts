import { Argument, Option } from "commander";
import { list } from "../../operations/list.ts";
import { Store } from "../../state/store.ts";
import { BuncCommand, type Invocation, print, repeated } from "../command.ts";
import bash from "../completion/bunc.bash" with { type: "text" };
import fish from "../completion/bunc.fish" with { type: "text" };
import zsh from "../completion/bunc.zsh" with { type: "text" };
import { type Candidate, suggest, type Suggestion } from "../completion/suggest.ts";

const SCRIPTS = { bash, zsh, fish };

/** What the scripts read: a line with the kind of answer, then a word and its description on each line. */
function reply(suggestion: Suggestion): string {
  if (typeof suggestion === "string") return `${suggestion}\n`;
  return `words\n${suggestion.map(([word, description = ""]) => `${word}\t${description}\n`).join("")}`;
}

export function define(invocation: Invocation): BuncCommand {
  const containers = (root: string | undefined): Candidate[] =>
    list({ ...invocation, store: new Store(root) }).map(({ id, status }) => [id, status]);
  return new BuncCommand("completion", "Print the script that makes a shell complete bunc's command lines")
    .addArgument(new Argument("<shell>", "the shell to print it for").choices(Object.keys(SCRIPTS)))
    .addOption(
      new Option("--word <word>", "for the scripts: each word of the line up to the cursor")
        .argParser(repeated(String))
        .hideHelp(),
    )
    .action((shell: keyof typeof SCRIPTS, { word: words }: { word?: string[] }, self: BuncCommand) => {
      if (!words) return print(SCRIPTS[shell]);
      const vocabulary = { program: self.parent as BuncCommand, commands: invocation.allCommands(), containers };
      print(reply(suggest(vocabulary, words.slice(1, -1), words.at(-1)!)));
    });
}
