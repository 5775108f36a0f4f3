import { hasCode } from "../../contracts/errors.ts";
import { delay } from "../../platform/concurrency.ts";
import type { Peers } from "../streams/peers.ts";

const RETRY_MS = 50;

/** Makes an idempotent call on one peer after another, for as long as they are `unavailable`. */
export async function untilAnswered<Client, T>(
  peers: Peers<Client>,
  key: number,
  call: (client: Client, failures: number) => Promise<T>,
): Promise<T> {
  for (let failures = 0; ; failures++) {
    // A peer may be up and yet cut off from what lies behind it, so the key changes.
    const client = peers.pick(key + failures) ?? (await peers.awaitOne(key + failures));
    try {
      return await call(client, failures);
    } catch (error) {
      if (!hasCode(error, "unavailable")) throw error;
      if (failures > 0) await delay(RETRY_MS);
    }
  }
}
