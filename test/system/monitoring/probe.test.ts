import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { Probe } from "../../../services/common/monitoring/probe.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

it("a probe bears with a slow answer, reports a stall, and asks only once meanwhile", async () => {
  const answers: ((value: number) => void)[] = [];
  const probe = new Probe("the disk", () => new Promise<number>((resolve) => answers.push(resolve)));
  const first = probe.look();
  answers[0](1);
  expect(await first).toEqual({ value: 1 });

  const slow = probe.look();
  await vi.advanceTimersByTimeAsync(500);
  expect(await slow).toEqual({ value: 1 });
  await vi.advanceTimersByTimeAsync(4500);
  expect(await probe.look()).toEqual({ value: 1, problem: "the disk has not answered for 5 s" });
  expect(answers).toHaveLength(2);

  answers[1](2);
  await vi.advanceTimersByTimeAsync(0);
  const recovered = probe.look();
  answers[2](3);
  expect(await recovered).toEqual({ value: 3 });
});
