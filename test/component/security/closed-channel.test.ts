import net from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { STORE_STREAM } from "../../../services/common/transport/clients/stream-codecs.ts";
import { dialOver } from "../../../services/common/transport/grpc/link-stream.ts";
import { Scratch } from "../../support/scratch.ts";

it("leaves no attempt behind that would hold a connection to a peer that comes back", async () => {
  const scratch = new Scratch();
  const connects = vi.spyOn(net, "connect");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => {
    vi.useRealTimers();
    connects.mockRestore();
    scratch.remove();
  });
  const dial = dialOver({ kind: "unix", path: scratch.path("absent.sock") }, STORE_STREAM);
  await new Promise<void>((failed) => {
    const wire = dial({ received() {}, closed: () => failed(wire.close()) });
  });
  await new Promise(setImmediate);
  await vi.advanceTimersByTimeAsync(5000);
  expect(connects).toHaveBeenCalledTimes(1);
});
