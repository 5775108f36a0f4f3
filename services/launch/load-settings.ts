import { checkOneStore } from "../blocker/settings.ts";
import { type Security, checkSecurity } from "../common/daemon/security.ts";
import type { SettingTable } from "../common/settings/setting.ts";
import { type Sources, resolveSettings } from "../common/settings/sources.ts";

/** Reads a command's settings, and refuses those that are not safe. */
export function loadSettings<Settings extends Security>(
  table: SettingTable<Settings>,
  sources: Sources,
): Settings {
  const { values, origins, chosen } = resolveSettings(table, sources);
  checkOneStore(chosen);
  checkSecurity(values, origins);
  return values;
}
