import { describe, expect, it } from "vitest";
import { formatSize, parseSize } from "../../../services/common/settings/size.ts";
import { GiB, KiB, MiB, TiB } from "../../support/units.ts";

describe("parseSize", () => {
  it.each(["10G", "10g", "10GiB", "10gib", "10Gi", "10GB", "10 G", " 10G ", "10240", "10.0G"])(
    "reads %j as 10 GiB",
    (text) => expect(parseSize(text)).toBe(10 * GiB),
  );

  it.each([
    ["0", 0],
    ["1.5T", 1.5 * TiB],
    [".5", MiB / 2],
    ["4k", 4 * KiB],
    ["1P", 1024 * TiB],
    ["1001B", 1001],
    ["0.1K", 512],
    ["1.1G", 1_181_116_416],
    ["1000.0000000000000001T", 1000 * TiB + 512],
  ])("reads %j as %d bytes", (text, bytes) => expect(parseSize(text)).toBe(bytes));

  it.each(["", "G", ".", "-1G", "1e3", "0x10", "1,5G", "1.5.5G", "10X", "10iB", "10 G B", "Infinity"])(
    "refuses %j with an example",
    (text) => expect(() => parseSize(text)).toThrow(/is not a size.*10G/),
  );

  it("explains a count of bytes that was taken for MiB", () => {
    expect(() => parseSize("10737418240")).toThrow(/too large; a bare number is MiB/);
  });
});

describe("formatSize", () => {
  it.each([
    [0, "0 B"],
    [1023, "1023 B"],
    [1.5 * GiB, "1.5 GiB"],
    [GiB - 1, "1 GiB"],
    [64 * TiB, "64 TiB"],
  ])("writes %d as %s", (bytes, text) => expect(formatSize(bytes)).toBe(text));
});
