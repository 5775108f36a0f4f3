import { hitRatio, TRACES } from "../../support/traces.ts";
import type { Scenario } from "../scenario.ts";

export const cachePolicies: Scenario = async (_, { workingSetBytes }) => {
  const buckets = workingSetBytes / 16 / 4096;
  return Object.entries(TRACES).map(([name, trace]) => ({
    work: `RAM hit ratio: ${name}`,
    unit: "%",
    ours: 100 * hitRatio("s3fifo", buckets, trace),
    against: ["LRU", 100 * hitRatio("lru", buckets, trace)],
  }));
};
