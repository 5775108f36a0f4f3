import type { Logger } from "./log.ts";

/** What a start has done so far must be undone by these, last to first. */
export type UndoSteps = (() => unknown)[];

/** Runs each step even if another failed, and fails as the first failure did. */
async function unwind(steps: UndoSteps): Promise<void> {
  const failures: unknown[] = [];
  for (const step of steps.splice(0).reverse()) {
    try {
      await step();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}

/** Starts something in steps, which are undone if a later one fails, or by `stop`. */
export async function startUp<T>(
  log: Logger,
  start: (undo: UndoSteps) => Promise<T>,
): Promise<T & { stop(): Promise<void> }> {
  const undo: UndoSteps = [];
  try {
    return { ...(await start(undo)), stop: () => unwind(undo) };
  } catch (error) {
    await unwind(undo).catch((cleanup: unknown) =>
      log.error({ err: cleanup }, "cannot clean up after a failed start"),
    );
    throw error;
  }
}
