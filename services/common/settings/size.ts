import { ArchipelagoError } from "../contracts/errors.ts";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const SECTOR_BYTES = 512n;
const SIZE_PATTERN = /^(?=\.?\d)(\d*)(?:\.(\d+))?\s*(b|[kmgtp]i?b?)?$/i;

/** Reads `10G`, `10GiB`, `1.5t`, `512B` or a bare number of MiB. Every unit is a power of 1024. */
export function parseSize(text: string): number {
  const match = SIZE_PATTERN.exec(text.trim());
  if (!match) {
    throw new ArchipelagoError(
      "invalid",
      `${JSON.stringify(text)} is not a size; write a number and a unit, such as 512M, 10G or 1.5T`,
    );
  }
  const [, whole = "", fraction = "", unit = "M"] = match;
  const power = UNITS.findIndex((name) => name.startsWith(unit.charAt(0).toUpperCase()));
  // Integers throughout: a float would be off by some bytes at a few TiB.
  const scaled = BigInt(whole + fraction) * 1024n ** BigInt(power);
  const scale = 10n ** BigInt(fraction.length);
  const bytes = scaled % scale === 0n ? scaled / scale : (scaled / scale / SECTOR_BYTES + 1n) * SECTOR_BYTES;
  if (bytes <= Number.MAX_SAFE_INTEGER) return Number(bytes);
  throw new ArchipelagoError(
    "invalid",
    `${JSON.stringify(text)} is too large; a bare number is MiB, and the suffix B means bytes`,
  );
}

/** For people: at most one decimal. */
export function formatSize(bytes: number): string {
  let value = bytes;
  let power = 0;
  for (; Number(value.toFixed(1)) >= 1024 && power < UNITS.length - 1; power++) value /= 1024;
  return `${Number(value.toFixed(1))} ${UNITS[power]}`;
}
