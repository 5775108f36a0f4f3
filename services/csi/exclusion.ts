import { ArchipelagoError } from "../common/contracts/errors.ts";

/** One call at a time for each volume or snapshot. A caller that has timed out repeats a call that still runs. */
export class Exclusion {
  readonly #busy = new Set<string>();

  async run<T>(id: string, work: () => Promise<T>): Promise<T> {
    if (this.#busy.has(id))
      throw new ArchipelagoError("aborted", `another call for ${id} is under way; try again`);
    this.#busy.add(id);
    try {
      return await work();
    } finally {
      this.#busy.delete(id);
    }
  }
}
