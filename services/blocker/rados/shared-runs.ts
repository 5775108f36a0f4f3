/**
 * Gives a function that settles as a run of `work` does which began after the call. Runs never overlap,
 * and all who call during one share the next.
 */
export function sharedRuns(work: () => Promise<void>): () => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    if (next) return next;
    next = last.then(() => {
      next = undefined;
      return work();
    });
    last = next.catch(() => undefined);
    return next;
  };
}
