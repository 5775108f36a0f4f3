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

const { vlmc, ...others } = entryPoints;
const shared = { platform: "node", transform: { target: "node20.19" } };
// These find files beside their own code. So do those that the source loads with `createRequire`.
const external = ["koffi", "@grpc/proto-loader"];

const services = await build({
  ...shared,
  input: Object.fromEntries(
    Object.entries({ ...others, vlmc: "vlmc/cached-start.ts" }).map(([name, path]) => [
      name,
      `services/${path}`,
    ]),
  ),
  external,
  output: {
    dir: directory,
    chunkFileNames: "part-[name]-[hash].js",
    comments: false,
    postBanner: ({ fileName }) => (commands.includes(fileName) ? "#!/usr/bin/env node" : ""),
  },
});

/** An import of koffi would move to the top of the one file, and load it for every verb. */
const lazyKoffi = {
  name: "lazy-koffi",
  resolveId: (name, importer) =>
    name === "koffi"
      ? { id: importer === "\0koffi" ? name : "\0koffi", external: importer === "\0koffi" }
      : null,
  load: (id) => (id === "\0koffi" ? 'module.exports = require("koffi");' : null),
};

// One CommonJS file, since that is what Node 20 can keep compiled.
const client = await build({
  ...shared,
  input: `services/${vlmc}`,
  external: external.filter((name) => name !== "koffi"),
  plugins: [lazyKoffi],
  output: {
    file: join(directory, "vlmc-bundle.cjs"),
    format: "cjs",
    codeSplitting: false,
    minify: true,
    comments: false,
  },
});

for (const command of commands) chmodSync(join(directory, command), 0o755);
writeFileSync(
  join(process.argv[2], "LICENSES.md"),
  bundledPackages([...services.output, ...client.output])
    .sort()
    .map(noticeOf)
    .join("\n\n"),
);
