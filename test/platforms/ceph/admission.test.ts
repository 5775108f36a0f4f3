import { expect, it } from "vitest";
import { Admission, BYTES_MAX, OPERATIONS_MAX } from "../../../services/blocker/rados/admission.ts";

it.each([
  ["small", 1, OPERATIONS_MAX],
  ["large", BYTES_MAX / 4, 4],
  ["oversized", 2 * BYTES_MAX, 1],
])("admits %s operations in order and up to the limit, also when some fail", async (_, bytes, limit) => {
  const admission = new Admission();
  const numbers = Array.from({ length: 3 * limit }, (_, number) => number);
  const started: number[] = [];
  let [running, most] = [0, 0];
  const work = async (number: number) => {
    started.push(number);
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
    if (number % 2) throw new Error("failed");
  };
  await Promise.allSettled(numbers.map((number) => admission.run(bytes, () => work(number))));
  expect({ most, started }).toEqual({ most: limit, started: numbers });
});
