import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { ArchipelagoError, ERROR_CODES, toArchipelagoError } from "../contracts/errors.ts";
import { packagePath } from "../platform/installation.ts";
import { ignoreStreamErrors, print } from "../platform/output.ts";

export function version(): string {
  const manifest = readFileSync(packagePath("package.json"), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

/** A command line whose subcommands throw their usage errors, like any other. */
export function createProgram(name: string, description: string): Command {
  return new Command(name)
    .description(description)
    .version(version())
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
}

async function parse(program: Command): Promise<void> {
  let usageOf = program.name();
  program.hook("preSubcommand", (_, command) => void (usageOf += ` ${command.name()}`));
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return;
    const problem =
      error.code === "commander.help"
        ? "name one of the commands"
        : error.message.replace(/^error: /, "").replace(/\.?\n|\.$/g, " ");
    throw new ArchipelagoError("invalid", `${problem.trim()}; see "${usageOf} --help"`);
  }
}

/** Runs the command line and ends the process. `onFailure` may report a failure in a further form. */
export async function runProgram(
  program: Command,
  onFailure?: (error: ArchipelagoError) => Promise<unknown>,
): Promise<never> {
  ignoreStreamErrors();
  try {
    await parse(program);
  } catch (thrown) {
    const error = toArchipelagoError(thrown);
    process.exitCode = ERROR_CODES[error.code].exit;
    process.stderr.write(`${program.name()}: ${error.message}\n`);
    await onFailure?.(error).catch(() => undefined);
  }
  // Exit outright, once the output has been taken: a connection to a frozen peer would never close.
  await print("").catch(() => undefined);
  await new Promise((resolve) => process.stderr.write("", resolve));
  process.exit();
}
