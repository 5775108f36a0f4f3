import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { CHECKOUT } from "./deployment.ts";

/** Installs these Debian packages beside the usual ones if it may, and otherwise prints how to. */
export function installPackages(...names: string[]): void {
  execFileSync(join(CHECKOUT, "scripts", "ensure-tools"), names, { stdio: "inherit" });
}
