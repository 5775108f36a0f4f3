import { run } from "../../support/child.ts";
import { MiB } from "../../support/units.ts";
import { CALLS_PER_ROUND, alternate, elapsedMs } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";

export const startUp: Scenario = async (bench, { rounds }) => {
  const server = await bench.archipelago(MiB);
  const sides = [() => server.vlmc("ls"), () => run(process.execPath, "--eval", "0")];
  const [ours, node] = await alternate(rounds * CALLS_PER_ROUND, sides, elapsedMs);
  return [
    { work: "`vlmc ls`, from start to exit", unit: "ms", ours, against: ["Node, doing nothing", node] },
  ];
};
