import type { Progress } from "../../contracts/admin.ts";
import type { Progress as ProgressMessage } from "../generated/archipelago/v1/admin.ts";
import type { Replies } from "./server.ts";
import { required } from "./status.ts";

/** Long work answers with any number of progress messages, and then its report. */
interface JobResponse<Report> {
  event?: { $case: "progress"; value: ProgressMessage } | { $case: "report"; value: Report } | undefined;
}

const PROGRESS_INTERVAL_MS = 100;

/** A job whose call is over ends at its next step. It is not waited for: it may be queued behind others. */
export async function serveJob<Report>(
  replies: Replies<JobResponse<Report>>,
  job: (progress: Progress) => Promise<Report>,
): Promise<void> {
  const { signal } = replies;
  let dueMs = 0;
  const report = await new Promise<Report>((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason as unknown));
    job((phase, done, total) => {
      signal.throwIfAborted();
      if (performance.now() < dueMs) return;
      dueMs = performance.now() + PROGRESS_INTERVAL_MS;
      replies.offer({ event: { $case: "progress", value: { phase, done, total } } });
    }).then(resolve, reject);
  });
  await replies.send({ event: { $case: "report", value: report } });
}

export async function followJob<Report>(
  responses: AsyncIterable<JobResponse<Report>>,
  progress: Progress | undefined,
): Promise<Report> {
  let report: Report | undefined;
  for await (const { event } of responses) {
    if (event?.$case === "report") report = event.value;
    else if (event) progress?.(event.value.phase, event.value.done, event.value.total);
  }
  return required(report, "report");
}
