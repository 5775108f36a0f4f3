import { ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import { variableOf } from "../../common/settings/setting.ts";

/** From its flag, or else from its variable. */
export function setting<Value>(
  name: string,
  flag: string | undefined,
  parse: (text: string) => Value,
): Value | undefined {
  const text = flag ?? (process.env[variableOf(name)]?.trim() || undefined);
  try {
    return text === undefined ? undefined : parse(text);
  } catch (error) {
    const origin = flag === undefined ? variableOf(name) : `--${name}`;
    throw new ArchipelagoError("invalid", `${origin}: ${toArchipelagoError(error).message}`);
  }
}
