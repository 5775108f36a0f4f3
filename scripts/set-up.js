// Brings node_modules/ and dist/ up to date, and does nothing when they are. This is JavaScript
// because on a fresh clone it runs on the machine's own Node, with nothing installed.
/* global console, process */
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";

const BUILD_STAMP = ".sources-sha256";
/** Set for `npm ci`, whose `prepare` step would otherwise start this script all over. */
const INSTALLING = "ARCHIPELAGO_INSTALLING";

/** @param {string} path */
function readIfPresent(path) {
  return fs.existsSync(path) ? fs.readFileSync(path, "utf8") : undefined;
}

/** @param {string} command @param {string[]} args @param {NodeJS.ProcessEnv} [variables] */
function run(command, args, variables) {
  // Standard output is kept for whatever runs next, such as `npm pack --json`.
  const { status, error } = spawnSync(command, args, {
    stdio: [0, 2, 2],
    env: { ...process.env, ...variables },
  });
  if (status !== 0) throw new Error(`"${command} ${args[0]}" failed${error ? `: ${error.message}` : ""}`);
}

/** By content, since a checkout changes the times of files that stay the same. */
function dependenciesAreCurrent() {
  const lock = readIfPresent("package-lock.json");
  if (lock === undefined) throw new Error("package-lock.json is missing; restore it from git");
  return Object.entries(JSON.parse(lock).packages).every(([path, { version, optional }]) => {
    if (path === "" || optional) return true;
    return JSON.parse(readIfPresent(join(path, "package.json")) ?? "{}").version === version;
  });
}

function install() {
  console.error("Installing dependencies...");
  // An outer npm passes its own flags down through the environment.
  const flags = ["--include=dev", "--global=false", "--dry-run=false", "--no-audit", "--no-fund"];
  run("npm", ["ci", ...flags], { [INSTALLING]: "1" });
}

function sourcesHash() {
  const sources = fs.readdirSync("services", { recursive: true }).filter((name) => /\.(ts|json)$/.test(name));
  const hash = createHash("sha256");
  for (const path of [
    "tsconfig.json",
    "package.json",
    "package-lock.json",
    "scripts/bundle.js",
    ...sources.sort().map((name) => join("services", name)),
  ]) {
    hash.update(`${path}\0`).update(fs.readFileSync(path));
  }
  return hash.digest("hex");
}

/** Builds beside dist/ and swaps, so that it never holds half a build or the remains of an old one. */
function build(hash) {
  console.error("Building...");
  fs.mkdirSync(".cache", { recursive: true });
  const staging = fs.mkdtempSync(join(".cache", "build-"));
  try {
    run(process.execPath, ["scripts/bundle.js", join(staging, "dist")]);
    fs.writeFileSync(join(staging, "dist", BUILD_STAMP), hash);
    if (fs.existsSync("dist")) fs.renameSync("dist", join(staging, "old"));
    fs.renameSync(join(staging, "dist"), "dist");
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}

/**
 * npm links the package to its own temporary clone, which it then deletes. With --install-links it does not,
 * but two of its processes race for one directory, so that is allowed and not advised.
 */
function refuseDoomedGitInstall() {
  const { _PACOTE_NO_PREPARE_: gitUrl, npm_config_global, npm_config_install_links } = process.env;
  if (gitUrl && npm_config_global === "true" && npm_config_install_links !== "true") {
    throw new Error('npm cannot install a git URL globally; run: npm install -g "$(npm pack -s URL)"');
  }
}

function setUp() {
  refuseDoomedGitInstall();
  process.chdir(join(import.meta.dirname, ".."));
  const hash = sourcesHash();
  const isBuilt = readIfPresent(join("dist", BUILD_STAMP)) === hash;
  // With a current build, `npm ci --omit=dev` gets what it asked for.
  if (isBuilt && process.env.npm_lifecycle_event === "prepare") return;
  if (!dependenciesAreCurrent()) install();
  if (!isBuilt) build(hash);
}

try {
  if (!process.env[INSTALLING]) setUp();
} catch (error) {
  console.error(`Set-up failed: ${error.message}`);
  process.exitCode = 1;
}
