import type { Ownership } from "../../common/contracts/mapper.ts";
import { revise } from "../api/store-mapper.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { HolderLink } from "./holders.ts";
import { ABANDONED_MS } from "./janitor.ts";

type Handover = NonNullable<Ownership["handover"]>;

/**
 * Ends handovers that their source cannot, because a restart made it forget its clients. Left alone,
 * one would admit any later client of that vlmcd as a second writer.
 */
export class ForgottenHandovers {
  readonly #links: readonly HolderLink[];
  readonly #catalog: Catalog;
  #withoutClientsSinceMs = new Map<number, number>();

  constructor(links: readonly HolderLink[], catalog: Catalog) {
    this.#links = links;
    this.#catalog = catalog;
  }

  /** A source that does not answer may still run the VM, so only its own word counts. */
  async #hasNoClients(id: number, { from }: Handover): Promise<boolean> {
    const source = this.#links.find(({ name }) => name === from)?.client;
    const statuses = await source?.attachments().catch(() => undefined);
    return statuses?.every((status) => status.id !== id || status.clients === 0) ?? false;
  }

  async end(): Promise<void> {
    const former = this.#withoutClientsSinceMs;
    this.#withoutClientsSinceMs = new Map();
    for (const entry of (await this.#catalog.cut()).entries) {
      const handover = entry.kind === "volume" ? entry.ownership.handover : undefined;
      if (!handover || !(await this.#hasNoClients(entry.id, handover))) continue;
      const sinceMs = former.get(entry.id) ?? performance.now();
      this.#withoutClientsSinceMs.set(entry.id, sinceMs);
      if (performance.now() - sinceMs < ABANDONED_MS) continue;
      await this.#catalog.update((draft) => {
        const volume = draft.view.volume(entry.id);
        if (volume.ownership.handover?.from !== handover.from) return;
        revise(draft, volume, { ownership: { ...volume.ownership, handover: undefined } });
      });
    }
  }
}
