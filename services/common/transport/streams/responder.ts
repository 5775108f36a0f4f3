import { toArchipelagoError } from "../../contracts/errors.ts";
import { HEARTBEAT_MS, SILENT_CLIENT_BEATS_MAX, WINDOW_CALLS } from "./limits.ts";
import { type Accept, Batcher, type Body, type Envelope, HEARTBEAT_ID, type ValueOf } from "./wire.ts";

/** One for each call. An answer that is ready need not be a promise. */
export type Handlers<Call extends Body, Answer extends Body> = {
  readonly [Name in Call["$case"]]: (
    value: ValueOf<Call, Name>,
  ) => ValueOf<Answer, Name> | Promise<ValueOf<Answer, Name>>;
};

/** A call that this release does not know decodes without a body. */
const UNKNOWN_CALL = { code: "unsupported", message: "the peer does not know this call; upgrade it" };

/** The answer of a call that has nothing to say. */
export async function done(work: Promise<unknown>): Promise<Record<string, never>> {
  await work;
  return {};
}

/** The answering end of any number of streams. */
export class Responder<Call extends Body, Answer extends Body> {
  /** Calls that have not been answered, on all streams. */
  depth = 0;
  readonly #handlers: Handlers<Call, Answer>;
  readonly #isUnfit: () => boolean;

  /** While it `isUnfit` it ends its streams and answers no new one, so that its callers turn to a peer. */
  constructor(handlers: Handlers<Call, Answer>, isUnfit = (): boolean => false) {
    this.#isUnfit = isUnfit;
    this.#handlers = handlers;
  }

  readonly accept: Accept<Call, Answer> = (wire) => {
    const batcher = new Batcher(wire);
    let running = 0;
    let silentBeats = 0;
    let isOpen = true;
    const close = (): void => {
      isOpen = false;
      clearInterval(watch);
      batcher.close();
    };
    const watch = setInterval(() => {
      if (++silentBeats > SILENT_CLIENT_BEATS_MAX || this.#isUnfit()) close();
    }, HEARTBEAT_MS).unref();
    if (this.#isUnfit()) close();

    const start = (id: number, { $case, value }: Call): void => {
      const answer = (result: unknown): void =>
        batcher.add(
          { id, body: { $case, value: result } as Answer },
          result instanceof Uint8Array ? result.length : 0,
        );
      const fail = (error: unknown): void => {
        const { code, message } = toArchipelagoError(error);
        batcher.add({ id, failure: { code, message } }, 0);
      };
      try {
        const result = this.#handlers[$case as Call["$case"]](value);
        if (!(result instanceof Promise)) return answer(result);
        running++;
        this.depth++;
        void result.then(answer, fail).then(() => {
          running--;
          this.depth--;
        });
      } catch (error) {
        fail(error);
      }
    };

    const received = (batch: Envelope<Call>[]): void => {
      silentBeats = 0;
      // Only a client that ignores its window gets here. The count lags a little behind the answers.
      if (running + batch.length > 2 * WINDOW_CALLS) close();
      for (const { id, body } of isOpen ? batch : []) {
        if (body) start(id, body);
        else if (id === HEARTBEAT_ID) batcher.add({ id }, 0);
        else batcher.add({ id, failure: UNKNOWN_CALL }, 0);
      }
    };
    return { received, closed: close };
  };
}
