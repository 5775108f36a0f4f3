// Bundles services/ into OUT/cli/. A process then reads a few files at its start, and not hundreds.
//
//   node scripts/bundle.js OUT
/* global process */
import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { build } from "rolldown";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const entryPoints = readJson("services/common/platform/entry-points.json");
const commands = Object.values(readJson("package.json").bin).map((path) => basename(path));
const directory = join(process.argv[2], "cli");

/** The folders of the packages whose code is in the bundle. */
function bundledPackages(chunks) {
  const modules = chunks.flatMap(({ moduleIds = [] }) => moduleIds);
  return [...new Set(modules.flatMap((path) => /.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []))];
}

function noticeOf(folder) {
  const { name, version, license } = readJson(join(folder, "package.json"));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.map((file) => readFileSync(join(folder, file), "utf8"));
  return [`## ${name} ${version} (${license})`, ...texts].join("\n\n");
}

const { output } = await build({
  input: Object.fromEntries(Object.entries(entryPoints).map(([name, path]) => [name, `services/${path}`])),
  platform: "node",
  // These find files beside their own code. So do those that the source loads with `createRequire`.
  external: ["koffi", "@grpc/proto-loader"],
  transform: { target: "node20.19" },
  output: {
    dir: directory,
    chunkFileNames: "part-[name]-[hash].js",
    comments: false,
    postBanner: ({ fileName }) => (commands.includes(fileName) ? "#!/usr/bin/env node" : ""),
  },
});
for (const command of commands) chmodSync(join(directory, command), 0o755);
writeFileSync(
  join(process.argv[2], "LICENSES.md"),
  bundledPackages(output).sort().map(noticeOf).join("\n\n"),
);
