import type { Row } from "./row.ts";
import type { Workbench } from "./workbench.ts";

export interface Settings {
  /** How often each side is measured. */
  readonly rounds: number;
  /** The length of one timed run. */
  readonly seconds: number;
  readonly workingSetBytes: number;
}

/** Measures some rows of the table. What it starts on the workbench is stopped for it. */
export type Scenario = (bench: Workbench, settings: Settings) => Promise<Row[]>;
