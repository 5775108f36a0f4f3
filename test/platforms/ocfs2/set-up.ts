import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { CHECKOUT } from "../../support/deployment.ts";
import { installPackages } from "../../support/packages.ts";

/** The guests run the build, never the source. */
export default function setUp(): void {
  execFileSync(process.execPath, [join(CHECKOUT, "scripts", "set-up.js")], { stdio: "inherit" });
  installPackages("ocfs2-tools");
}
