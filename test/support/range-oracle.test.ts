import { describe, expect, it } from "vitest";
import { RangeOracle } from "./range-oracle.ts";

const BLOCK = 4096;

/** Block 0 has a version of each kind, in this order. */
function history() {
  const oracle = new RangeOracle();
  const write = () => {
    const pending = oracle.write(0, BLOCK);
    pending.answered();
    return pending.data;
  };
  const overwritten = write();
  const flushed = write();
  const flush = oracle.flush();
  const duringFlush = write();
  flush.answered();
  const answered = write();
  oracle.flush();
  const sent = oracle.write(0, BLOCK).data;
  return {
    oracle,
    versions: { zeros: Buffer.alloc(BLOCK), overwritten, flushed, duringFlush, answered, sent },
  };
}

describe("the range oracle", () => {
  it.each([
    ["process", ["answered", "sent"]],
    ["power", ["flushed", "duringFlush", "answered", "sent"]],
  ])("after a %s crash allows only %j", (crash, allowed) => {
    for (const name of Object.keys(history().versions)) {
      const { oracle, versions } = history();
      const check = expect(() => oracle.check(crash, versions[name]), name);
      if (allowed.includes(name)) check.not.toThrow();
      else check.toThrow("should hold");
    }
  });

  it("refuses a torn block, a misplaced one and another volume's", () => {
    const { oracle, versions } = history();
    const torn = Buffer.concat([versions.sent.subarray(0, 512), versions.answered.subarray(512)]);
    const foreign = new RangeOracle({ volumeTag: 2 }).write(0, BLOCK).data;
    expect(() => oracle.check("power", torn)).toThrow("torn or foreign");
    expect(() => oracle.check("power", versions.sent, BLOCK)).toThrow("torn or foreign");
    expect(() => oracle.check("power", foreign)).toThrow("torn or foreign");
  });

  it("allows a snapshot nothing older than its request and nothing newer than its answer", () => {
    const { oracle, versions } = history();
    const frozen = oracle.snapshot().answered();
    const later = oracle.write(0, BLOCK).data;
    expect(() => frozen.check("power", versions.duringFlush)).toThrow("should hold");
    expect(() => frozen.check("power", later)).toThrow("should hold");
    expect(() => frozen.check("power", versions.answered)).not.toThrow();
  });

  it("holds a durable change to its word without a flush", () => {
    const { oracle, versions } = history();
    oracle.zero(0, BLOCK, { durable: true }).answered();
    expect(() => oracle.check("power", versions.sent)).toThrow("should hold zeros");
  });

  it.each([
    ["process", "answered", "sent"],
    ["process", "sent", "answered"],
    ["power", "flushed", "answered"],
  ])("after a %s crash refuses a block that was read as %s and turns into %s", (crash, first, second) => {
    const { oracle, versions } = history();
    oracle.check(crash, versions[first]);
    expect(() => oracle.check(crash, versions[second])).toThrow("should hold");
  });
});
