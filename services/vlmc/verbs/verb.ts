import type { Command } from "commander";
import type { Admin } from "../../common/contracts/admin.ts";
import type { ErrorCode } from "../../common/contracts/errors.ts";

export interface Outcome {
  /** What `--json` prints. */
  readonly json: unknown;
  readonly text: string;
  /** Sets the exit code of a verb that has a result and yet failed. */
  readonly failure?: ErrorCode | undefined;
}

export interface Context<Options> {
  readonly admin: Admin;
  readonly options: Options & { readonly json?: boolean };
}

export interface Verb<Options = object> {
  readonly name: string;
  /** As commander declares them: `<NAME>`, `<NAME...>`. */
  readonly operands?: string;
  readonly description: string;
  /** Each follows `vlmc NAME`. */
  readonly examples: readonly string[];
  addOptions?(command: Command): void;
  /** Whether standard output carries data, which no message may join. */
  ownsOutput?(operands: readonly string[]): boolean;
  /** Returns nothing if it has printed its result itself. */
  run(context: Context<Options>, ...operands: string[]): Promise<Outcome | undefined>;
}
