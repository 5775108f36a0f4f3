import type { ZodType } from "zod";

/** A value as it was typed. */
export interface Given {
  readonly text: string;
  /** For messages: the flag, the variable, or the key with its file and line. */
  readonly origin: string;
  /** Where its relative paths start. */
  readonly directory: string;
}

export interface Setting<Value> {
  /** `cache-size` is the flag `--cache-size`, the variable ARCHIPELAGO_CACHE_SIZE and the file's key. */
  readonly name: string;
  /** What help calls its value. A setting without one is a switch. */
  readonly placeholder?: string;
  readonly description: string;
  /** Without one, a setting that is not given is `undefined`. */
  readonly fallback?: string;
  /** Its flag may be repeated, and its key may have a list. Its text has an item on each line. */
  readonly isList?: boolean;
  /** Reads the text; relative paths start at `directory`. */
  readonly schema: (directory: string) => ZodType<Value, string>;
  /** What is wrong with the value, given the other settings. */
  check?(value: Value, others: Readonly<Record<string, unknown>>): string | undefined;
}

export type SettingTable<Settings> = { readonly [Key in keyof Settings]-?: Setting<Settings[Key]> };

export function variableOf(name: string): string {
  return `ARCHIPELAGO_${name.toUpperCase().replaceAll("-", "_")}`;
}
