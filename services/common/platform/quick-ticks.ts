import { executionAsyncResource } from "node:async_hooks";

// A full collection that finds no tick pending forgets the shape of Node's tick objects, and from then
// on `process.nextTick` takes V8's slow path. One that is kept alive prevents that.
export let keptTick: object | undefined;
process.nextTick(() => (keptTick = executionAsyncResource()));
