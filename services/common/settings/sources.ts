import { type Command, Option } from "commander";
import { ArchipelagoError } from "../contracts/errors.ts";
import { readConfigFile } from "./config-file.ts";
import { type Given, type Setting, type SettingTable, variableOf } from "./setting.ts";

export interface Sources {
  /** By setting name, and `config`. */
  readonly flags: ReadonlyMap<string, string>;
  readonly environment: NodeJS.ProcessEnv;
}

export interface Resolved<Settings> {
  readonly values: Settings;
  /** Where each value came from, for messages. */
  readonly origins: Record<keyof Settings, string>;
  /** The same, for those that were not left to their defaults. */
  readonly chosen: Partial<Record<keyof Settings, string>>;
}

function entriesOf<Settings>(table: SettingTable<Settings>): [keyof Settings, Setting<unknown>][] {
  return Object.entries(table) as [keyof Settings, Setting<unknown>][];
}

/** Gives a command a flag for each setting. The map fills as the command line is parsed. */
export function addFlags<Settings>(command: Command, table: SettingTable<Settings>): Map<string, string> {
  const flags = new Map<string, string>();
  const add = (option: Option, name: string, fixedText?: string, isList = false): void => {
    command.addOption(option).on(`option:${option.name()}`, (text: string) => {
      flags.set(name, fixedText ?? (isList && flags.has(name) ? `${flags.get(name)}\n${text}` : text));
    });
  };
  add(new Option("--config <FILE>", "a YAML file of settings"), "config");
  for (const [, { name, placeholder, description, fallback, isList }] of entriesOf(table)) {
    const help = fallback === undefined ? description : `${description} (default: ${fallback})`;
    if (placeholder === undefined) {
      add(new Option(`--${name}`, help), name, "true");
      add(new Option(`--no-${name}`, `turns --${name} off`).hideHelp(fallback !== "true"), name, "false");
    } else {
      add(new Option(`--${name} <${placeholder}>`, help), name, undefined, isList);
    }
  }
  return flags;
}

/** An empty variable counts as unset, as is usual. */
function fromInvocation(name: string, { flags, environment }: Sources): Given | undefined {
  const directory = process.cwd();
  const flag = flags.get(name);
  if (flag !== undefined) return { text: flag, origin: `--${name}`, directory };
  const text = environment[variableOf(name)]?.trim();
  return text ? { text, origin: variableOf(name), directory } : undefined;
}

function fallbackOf({ name, fallback }: Setting<unknown>): Given | undefined {
  if (fallback === undefined) return undefined;
  return { text: fallback, origin: `the default ${name}`, directory: process.cwd() };
}

function validate({ schema }: Setting<unknown>, { text, origin, directory }: Given): unknown {
  const result = schema(directory).safeParse(text);
  if (result.success) return result.data;
  throw new ArchipelagoError("invalid", `${origin}: ${result.error.issues[0]?.message}`);
}

/** Takes each setting from the first of its flag, its variable, the file and its default. */
export function resolveSettings<Settings>(
  table: SettingTable<Settings>,
  sources: Sources,
): Resolved<Settings> {
  const entries = entriesOf(table);
  const names = entries.map(([, { name }]) => name);
  const configPath = fromInvocation("config", sources)?.text;
  const lists = entries.filter(([, { isList }]) => isList).map(([, { name }]) => name);
  const file = configPath === undefined ? undefined : readConfigFile(configPath, names, lists);

  const values = {} as Record<keyof Settings, unknown>;
  const origins = {} as Record<keyof Settings, string>;
  const chosen: Resolved<Settings>["chosen"] = {};
  for (const [key, setting] of entries) {
    const typed = fromInvocation(setting.name, sources) ?? file?.get(setting.name);
    const given = typed ?? fallbackOf(setting);
    if (typed) chosen[key] = typed.origin;
    values[key] = given && validate(setting, given);
    origins[key] = given?.origin ?? setting.name;
  }
  for (const [key, setting] of entries) {
    const problem = setting.check?.(values[key], values);
    if (problem !== undefined) throw new ArchipelagoError("invalid", `${origins[key]}: ${problem}`);
  }
  return { values: values as Settings, origins, chosen };
}
