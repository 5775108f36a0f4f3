import type { Progress } from "../common/contracts/admin.ts";

const REDRAW_MS = 100;
const CLEAR_LINE = "\r\x1b[K";

/** Shows the progress of `work` on standard error if that is a terminal, and leaves no trace of it. */
export async function withProgress<T>(
  work: (progress: Progress) => Promise<T>,
  formatAmount: (amount: number) => string = String,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY || process.env.TERM === "dumb") return work(() => undefined);
  let dueMs = 0;
  try {
    return await work((phase, done, total) => {
      if (performance.now() < dueMs) return;
      dueMs = performance.now() + REDRAW_MS;
      const share = total > 0 ? ` of ${formatAmount(total)} (${Math.floor((100 * done) / total)}%)` : "";
      // A line that wrapped could not be redrawn.
      stderr.write(
        CLEAR_LINE + `${phase}: ${formatAmount(done)}${share}`.slice(0, (stderr.columns || 80) - 1),
      );
    });
  } finally {
    dueMs = Infinity;
    stderr.write(CLEAR_LINE);
  }
}
