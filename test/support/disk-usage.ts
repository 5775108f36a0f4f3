import { attempt } from "./child.ts";

/** The space that a file or directory takes on its filesystem. */
export async function diskUsageBytes(path: string): Promise<number> {
  // du fails when a running server removes a file under it, but still prints the total.
  const { stdout, stderr } = await attempt("du", "--summarize", "--block-size=1", path);
  const total = /^\d+/.exec(stdout);
  if (!total) throw new Error(stderr);
  return Number(total[0]);
}
