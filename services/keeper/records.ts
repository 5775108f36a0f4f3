import { mkdirSync, openSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { DeviceRequest, MappedDevice } from "../common/contracts/devices.ts";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import { readBootId } from "../common/platform/boot-id.ts";
import { tryLockFile } from "../common/platform/libc.ts";

export interface DeviceRecord {
  readonly id: string;
  readonly request: DeviceRequest;
  readonly driver: MappedDevice["driver"];
  /** Why it has failed for good, if it has. */
  readonly failure?: string;
}

const FORMAT = "archipelago-device 1";
const RECORD_NAME = /^[0-9a-f-]{36}\.[0-9a-f-]{36}\.json$/;

/**
 * A keeper's state directory, with a file for each device. No device outlives the kernel, so nothing is
 * synced, and a file's name says which boot it belongs to.
 */
export class Records {
  readonly #directory: string;
  readonly #suffix = `.${readBootId()}.json`;

  /** Takes the directory for as long as this process lives. */
  constructor(directory: string) {
    this.#directory = directory;
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    if (tryLockFile(openSync(join(directory, "lock"), "w", 0o600))) return;
    throw new ArchipelagoError("busy", `another keeper uses ${directory}; stop it, or use that one`);
  }

  load(): DeviceRecord[] {
    const records: DeviceRecord[] = [];
    for (const name of readdirSync(this.#directory).filter((name) => RECORD_NAME.test(name))) {
      const path = join(this.#directory, name);
      if (name.endsWith(this.#suffix)) records.push(readRecord(path));
      else rmSync(path);
    }
    return records;
  }

  save(record: DeviceRecord): void {
    const draft = join(this.#directory, "draft");
    writeFileSync(draft, JSON.stringify({ format: FORMAT, ...record }), { mode: 0o600 });
    renameSync(draft, this.#pathOf(record));
  }

  remove(record: DeviceRecord): void {
    rmSync(this.#pathOf(record), { force: true });
  }

  #pathOf({ id }: DeviceRecord): string {
    return join(this.#directory, id + this.#suffix);
  }
}

function readRecord(path: string): DeviceRecord {
  const text = readFileSync(path, "utf8");
  if (text.startsWith(`{"format":"${FORMAT}"`)) return JSON.parse(text) as DeviceRecord;
  throw new ArchipelagoError("unsupported", `${path} is not in the format "${FORMAT}"; run a newer keeper`);
}
