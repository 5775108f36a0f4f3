// What the built `vlmc` starts with. Compiling takes much of a short command's time, so V8's compiled code is kept
// beside the bundle, as Python keeps its own. Only those who could change the bundle can write there.
import type * as Fs from "node:fs";
import { createRequire } from "node:module";
import type * as Vm from "node:vm";
import type * as Zlib from "node:zlib";

const require = createRequire(import.meta.url);
// Importing one of Node's modules would also load all that it offers lazily.
const fs = require("node:fs") as typeof Fs;
const { Script } = require("node:vm") as typeof Vm;
const { crc32 } = require("node:zlib") as typeof Zlib;

const BUNDLE = `${import.meta.dirname}/vlmc-bundle.cjs`;
const CACHE = `${import.meta.dirname}/vlmc-${process.version}-${process.arch}.cache`;
const CHECKSUM_BYTES = 4;
/** These compile too little to be worth keeping. */
const HELP = /^(help|-h|--help|-V|--version)$/;

const source = fs.readFileSync(BUNDLE);
/** Of the source too. V8 checks neither, and would run whatever it is given. */
const checksumOf = (code: Buffer): number => crc32(code, crc32(source));

function readCache(): Buffer | undefined {
  try {
    const file = fs.readFileSync(CACHE);
    const code = file.subarray(CHECKSUM_BYTES);
    return file.readUInt32LE() === checksumOf(code) ? code : undefined;
  } catch {
    return undefined;
  }
}

function writeCache(script: Vm.Script): void {
  try {
    fs.accessSync(import.meta.dirname, fs.constants.W_OK);
    const file = Buffer.concat([Buffer.alloc(CHECKSUM_BYTES), script.createCachedData()]);
    file.writeUInt32LE(checksumOf(file.subarray(CHECKSUM_BYTES)));
    // A reader that meets half of it finds the checksum wrong.
    fs.writeFileSync(CACHE, file, { mode: 0o644 });
  } catch {
    // Only speed depends on it.
  }
}

const cachedData = readCache();
const script = new Script(`(function (require, exports, __filename, __dirname) {${source.toString()}\n})`, {
  filename: BUNDLE,
  cachedData,
});
if ((!cachedData || script.cachedDataRejected) && !process.argv.some((word) => HELP.test(word)))
  process.on("exit", (code) => code === 0 && writeCache(script));
(script.runInThisContext() as (...parameters: unknown[]) => void)(require, {}, BUNDLE, import.meta.dirname);
