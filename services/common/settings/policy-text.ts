import { ArchipelagoError } from "../contracts/errors.ts";
import type { Policy } from "../contracts/policy.ts";
import { formatSize, parseSize } from "./size.ts";

interface PolicySetting {
  readonly field: keyof Policy;
  /** What help and errors call its values. */
  readonly values: string;
  /** `undefined` for text that is no value of it. */
  readonly parse: (text: string) => Policy[keyof Policy];
  readonly format?: (value: never) => string;
}

function oneOf(field: keyof Policy, words: readonly string[]): PolicySetting {
  return {
    field,
    values: words.join("|"),
    parse: (text) => words.find((word) => word === text) as Policy["cache"],
  };
}

function bytes(field: keyof Policy): PolicySetting {
  return {
    field,
    values: "SIZE",
    parse: parseSize,
    format: (value: number) => formatSize(value).replace(" ", ""),
  };
}

const SETTINGS = new Map<string, PolicySetting>([
  ["cache", oneOf("cache", ["writeback", "writethrough", "off"])],
  [
    "mirror",
    {
      field: "mirror",
      values: "on|off",
      parse: (text) => (/^(on|off)$/.test(text) ? text === "on" : undefined),
      format: (on: boolean) => (on ? "on" : "off"),
    },
  ],
  ["durability", oneOf("durability", ["store", "mirror"])],
  ["cache-quota", bytes("cacheQuotaBytes")],
  ["dirty-limit", bytes("dirtyLimitBytes")],
  [
    "iops",
    {
      field: "iopsLimit",
      values: "COUNT",
      parse: (text) => (/^\d{1,9}$/.test(text) ? Number(text) : undefined),
    },
  ],
  ["bandwidth", bytes("bytesPerSecondLimit")],
]);

/** Any of these returns a setting to its default, which for a limit is none. */
const UNSET_WORDS = ["default", "none", "unlimited"];

export const POLICY_HELP = [...SETTINGS].map(([key, { values }]) => `${key}=${values}`).join(", ");

/** Reads `KEY=VALUE` words. */
export function parsePolicy(words: readonly string[]): { set: Policy; unset: (keyof Policy)[] } {
  const values = new Map<keyof Policy, Policy[keyof Policy]>();
  for (const word of words) {
    const [, key = "", text = ""] = /^([^=]*)=(.*)$/s.exec(word.toLowerCase()) ?? [];
    const setting = SETTINGS.get(key.trim().replaceAll("_", "-"));
    if (!setting)
      throw new ArchipelagoError(
        "invalid",
        `${JSON.stringify(word)} is not a setting; there are: ${POLICY_HELP}`,
      );
    const isUnset = UNSET_WORDS.includes(text.trim());
    const value = isUnset ? undefined : setting.parse(text.trim());
    if (value === undefined && !isUnset) {
      throw new ArchipelagoError(
        "invalid",
        `${JSON.stringify(word)} is not allowed; write ${key}=${setting.values}, or ${key}=default`,
      );
    }
    values.set(setting.field, value);
  }
  return {
    set: Object.fromEntries(values),
    unset: [...values.keys()].filter((field) => values.get(field) === undefined),
  };
}

export function formatPolicy(policy: Policy): string {
  return [...SETTINGS]
    .filter(([, { field }]) => policy[field] !== undefined)
    .map(([key, { field, format = String }]) => `${key}=${format(policy[field] as never)}`)
    .join(" ");
}
