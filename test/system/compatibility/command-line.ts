import { hostname } from "node:os";
import { run } from "../../support/child.ts";
import { commandOf } from "../../support/deployment.ts";

const HIDDEN_COMMANDS = { archipelago: ["drill-load", "make-tls-secret"], vlmc: [] };

/** The entries of help's lists, each on one line. */
function entriesOf(help: string): string[] {
  const lists = help.split(/^Example:/m)[0].replace(/\n {3,}/g, " ");
  return lists.match(/^ {2}\S.*/gm)!.map((line) => line.trim());
}

/** One fact for each count that is allowed, so that a new optional operand changes none. */
function operandFacts(command: string, help: string): string[] {
  const operands =
    /^Usage: .*/
      .exec(help)![0]
      .replace("[options]", "")
      .match(/<[^>]*>|\[[^\]]*\]/g) ?? [];
  const least = operands.filter((operand) => operand.startsWith("<")).length;
  const most = operands.length + (operands.at(-1)?.includes("...") ? 1 : 0);
  return Array.from({ length: most - least + 1 }, (_, more) => `${command} takes ${least + more} operands`);
}

function flagFacts(command: string, entry: string): string[] {
  const [, flags, placeholder] = /^((?:-\w, )?--[\w-]+)( <)?/.exec(entry) ?? [];
  if (!flags) return [];
  const fallback = /\(default: ([^\s)]*)\)$/.exec(entry)?.[1];
  const choices = /\(choices: (.*)\)/.exec(entry)?.[1].split(", ") ?? [];
  return flags
    .split(", ")
    .flatMap((flag) => [
      `${command} ${flag}${placeholder ? " VALUE" : ""}`,
      ...choices.map((choice) => `${command} ${flag} ${choice}`),
      ...(fallback
        ? [`${command} ${flag} defaults to ${fallback === hostname() ? "the host name" : fallback}`]
        : []),
    ]);
}

/** Commands, operands, flags and defaults. A setting's variable and key follow from its flag. */
export async function commandLineFacts(checkout: string): Promise<string[]> {
  const facts: string[] = [];
  for (const program of ["archipelago", "vlmc"] as const) {
    const helpOf = (...words: string[]) => run(...commandOf(program, checkout), ...words, "--help");
    const entries = entriesOf(await helpOf());
    facts.push(...entries.flatMap((entry) => flagFacts(program, entry)));
    const listed = entries.flatMap((entry) => /^(?!help )[a-z][\w-]*/.exec(entry) ?? []);
    for (const name of [...listed, ...HIDDEN_COMMANDS[program]]) {
      const [command, help] = [`${program} ${name}`, await helpOf(name)];
      const own = entriesOf(help.split(/^Global Options:/m)[0]);
      facts.push(...operandFacts(command, help), ...own.flatMap((entry) => flagFacts(command, entry)));
    }
  }
  return facts;
}
