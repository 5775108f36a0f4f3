import { fileURLToPath } from "node:url";
import ENTRY_POINTS from "./entry-points.json" with { type: "json" };

/** The build puts every entry point, and every part that they share, directly in dist/cli/. */
const IS_BUILT = !import.meta.url.endsWith(".ts");
const ROOT = new URL(IS_BUILT ? "../../" : "../../../", import.meta.url);

/** The path of a file or folder of the package, such as `proto`. */
export function packagePath(name: string): string {
  return fileURLToPath(new URL(name, ROOT));
}

/** The script of a command or a thread: built if this code is, and otherwise its source. */
export function entryPoint(name: keyof typeof ENTRY_POINTS): string {
  return packagePath(IS_BUILT ? `dist/cli/${name}.js` : `services/${ENTRY_POINTS[name]}`);
}
