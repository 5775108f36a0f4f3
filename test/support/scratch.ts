import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const existing = new Set<Scratch>();
process.on("exit", () => existing.forEach((scratch) => scratch.remove()));

/** A temporary directory that does not outlive this process. */
export class Scratch {
  readonly directory: string;

  constructor(parent = tmpdir()) {
    this.directory = mkdtempSync(join(parent, "archipelago-"));
    existing.add(this);
  }

  path(...names: string[]): string {
    return join(this.directory, ...names);
  }

  remove(): void {
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 3 });
    existing.delete(this);
  }
}
