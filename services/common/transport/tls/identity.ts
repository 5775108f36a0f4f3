import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { errnoOf, toArchipelagoError } from "../../contracts/errors.ts";
import { DEFAULT_SERVER_NAME, type TlsFiles } from "../../contracts/tls-files.ts";
import type { Logger } from "../../platform/log.ts";
import { type TlsMaterial, type TlsRole, type TlsTexts, checkMaterial } from "./material.ts";
import { unusable } from "./pem.ts";

/** Reading the files sees every way of replacing them, which inotify does not. */
const POLL_MS = 500;

const READ_REMEDIES: Partial<Record<string, string>> = {
  ENOENT: "does not exist; check the path",
  EISDIR: "is a directory; name a PEM file",
  EACCES: "may not be read by this user; check its owner and mode",
};

function failToRead(path: string, error: unknown): never {
  const errno = errnoOf(error) ?? "";
  throw unusable(path, READ_REMEDIES[errno] ?? `cannot be read (${errno}); check the path`, error);
}

function readNow(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    return failToRead(path, error);
  }
}

function readSoon(path: string): Promise<string> {
  return readFile(path, "utf8").catch((error: unknown) => failToRead(path, error));
}

/** Who a process is and whom it trusts. Each new connection takes `material`; open ones keep theirs. */
export class TlsIdentity {
  readonly serverName: string;
  readonly #files: TlsFiles;
  readonly #role: TlsRole;
  #material: TlsMaterial;
  #loaded: TlsTexts;
  #lastSeen: TlsTexts;
  #complaint: string | undefined;

  /** Throws if the files are not fit for use. */
  constructor(files: TlsFiles, role: TlsRole) {
    this.serverName = files.serverName ?? DEFAULT_SERVER_NAME;
    this.#files = files;
    this.#role = role;
    this.#loaded = this.#lastSeen = {
      cert: readNow(files.cert),
      key: readNow(files.key),
      ca: readNow(files.ca),
    };
    this.#material = checkMaterial(this.#loaded, files, role);
  }

  get material(): TlsMaterial {
    return this.#material;
  }

  /** Follows changes of the files until `signal` is aborted. It keeps no process alive. */
  watch({ log, signal }: { log?: Logger; signal?: AbortSignal }): void {
    const poll = async (): Promise<void> => {
      await this.refresh(log);
      if (!signal?.aborted) timer.refresh();
    };
    const timer = setTimeout(() => void poll(), POLL_MS).unref();
  }

  /** A change is taken up the second time that it is seen, so not while the files are being written. */
  async refresh(log?: Logger): Promise<void> {
    const files = this.#files;
    try {
      const texts = {
        cert: await readSoon(files.cert),
        key: await readSoon(files.key),
        ca: await readSoon(files.ca),
      };
      const isUnchanged = isDeepStrictEqual(texts, this.#lastSeen);
      this.#lastSeen = texts;
      if (!isUnchanged) return;
      const isNew = !isDeepStrictEqual(texts, this.#loaded);
      // Checking an expired certificate again is what reports it.
      if (isNew || this.#material.expiry.getTime() < Date.now()) {
        this.#material = checkMaterial(texts, files, this.#role);
        this.#loaded = texts;
        log?.info(
          { cert: files.cert, ca: files.ca, expiry: this.#material.expiry },
          "reloaded the TLS files",
        );
      }
      this.#complaint = undefined;
    } catch (thrown) {
      const error = toArchipelagoError(thrown).message;
      if (error !== this.#complaint)
        log?.error({ error }, "cannot use the TLS files; keeping the former ones");
      this.#complaint = error;
    }
  }
}
