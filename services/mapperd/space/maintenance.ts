import pLimit from "p-limit";
import type { DeepCheck, FsckReport, GcReport, Progress, SpaceReport } from "../../common/contracts/admin.ts";
import { ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import type { Store } from "../../common/contracts/store.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { Catalog, CatalogCut } from "../catalog/catalog.ts";
import type { Digests } from "../content/digests.ts";
import { adoptHashedMaps } from "../content/hashed-maps.ts";
import { pacer, scrubContent } from "../content/scrub.ts";
import { checkStore } from "./fsck.ts";
import { collectGarbage } from "./gc.ts";
import { reportSpace } from "./space-report.ts";

/** Long enough for a burst of deletions to share one collection. */
const GC_DELAY_MS = 3000;

/** The jobs that read the whole store. They take turns, so that none finds its pages swept away. */
export class Maintenance {
  readonly #store: Store;
  readonly #catalog: Catalog;
  readonly #digests: Digests;
  readonly #log: Logger;
  readonly #inTurn = pLimit(1);
  readonly #stopping = new AbortController();
  readonly #gcIntervalMs: number;
  #timer: NodeJS.Timeout | undefined;
  #dueMs = Infinity;

  /** With an interval of 0, garbage is collected only on request. */
  constructor(store: Store, catalog: Catalog, digests: Digests, gcIntervalMs: number, log: Logger) {
    this.#store = store;
    this.#catalog = catalog;
    this.#digests = digests;
    this.#gcIntervalMs = gcIntervalMs;
    this.#log = log;
    this.#scheduleGc(gcIntervalMs);
  }

  /** Ends a running job at its next step; all of them may be cut short. */
  async stop(): Promise<void> {
    this.#stopping.abort(new ArchipelagoError("unavailable", "the server is shutting down"));
    clearTimeout(this.#timer);
    await this.#inTurn(() => undefined);
  }

  #run<T>(progress: Progress | undefined, job: (cut: CatalogCut, step: Progress) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      this.#stopping.signal.throwIfAborted();
      return job(await this.#catalog.cut(), this.#untilStopped(progress));
    });
  }

  #untilStopped(progress: Progress | undefined): Progress {
    return (...report) => {
      this.#stopping.signal.throwIfAborted();
      progress?.(...report);
    };
  }

  async gc(progress?: Progress): Promise<GcReport> {
    await this.#catalog.update(adoptHashedMaps);
    return this.#run(progress, (cut, step) => collectGarbage(this.#store, cut, step));
  }

  df(progress?: Progress): Promise<SpaceReport> {
    return this.#run(progress, (cut, step) => reportSpace(this.#store, cut, step));
  }

  async fsck(progress?: Progress, deep?: DeepCheck): Promise<FsckReport> {
    const pace = deep && pacer(deep.bytesPerSecond);
    // Out of turn, since it may take hours. What it finds is noted with the hashes.
    const verifiedBytes = pace
      ? await scrubContent(this.#store, this.#catalog, this.#digests, pace, this.#untilStopped(progress))
      : 0;
    return {
      ...(await this.#run(progress, (cut, step) => checkStore(this.#store, cut, step, pace))),
      verifiedBytes,
    };
  }

  /** Something has just become garbage. */
  noteGarbage(): void {
    this.#scheduleGc(GC_DELAY_MS);
  }

  #scheduleGc(delayMs: number): void {
    const dueMs = performance.now() + delayMs;
    if (this.#gcIntervalMs === 0 || this.#stopping.signal.aborted || dueMs >= this.#dueMs) return;
    clearTimeout(this.#timer);
    this.#dueMs = dueMs;
    this.#timer = setTimeout(() => void this.#collectByItself(), delayMs).unref();
  }

  async #collectByItself(): Promise<void> {
    this.#dueMs = Infinity;
    try {
      const report = await this.gc();
      if (report.freedBytes > 0) this.#log.info(report, "collected garbage");
    } catch (error) {
      if (!this.#stopping.signal.aborted)
        this.#log.error({ error: toArchipelagoError(error).message }, "gc failed");
    }
    this.#scheduleGc(this.#gcIntervalMs);
  }
}
