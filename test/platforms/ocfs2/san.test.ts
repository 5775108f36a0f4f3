import { setTimeout as delay } from "node:timers/promises";
import {
  afterAll,
  beforeAll,
  beforeEach,
  describe,
  expect,
  it,
  onTestFailed,
  onTestFinished,
  vi,
} from "vitest";
import { FailoverStore } from "../../../services/common/transport/clients/failover-store.ts";
import { Synapse } from "../../../services/synapse/synapse.ts";
import { sharingContract } from "../../component/content/sharing.ts";
import { blockerContract } from "../../component/contract/blocker.ts";
import { objectStoreContract } from "../../component/contract/object-store.ts";
import { overGrpc } from "../../component/contract/remote.ts";
import { describeWith } from "../../support/tools.ts";
import { KiB } from "../../support/units.ts";
import { get } from "../../system/monitoring/http.ts";
import { Front } from "./front.ts";
import { emptyStore, linkTo } from "./links.ts";
import { LAST_OBJECT_AT, loadVolume } from "./loaded-volume.ts";
import { refusals } from "./refusals.ts";
import { San, SAN_TOOLS } from "./san.ts";
import { twoBlockers } from "./two-blockers.ts";

// An emulated guest may be silent for seconds. The services of the `Front` keep the real limit.
vi.mock("../../../services/common/transport/streams/limits.ts", async (original) => ({
  ...(await original()),
  SILENT_BEATS_MAX: 240,
}));

// One file, so that the guests boot once.
describeWith(SAN_TOOLS, "on two nodes that share an OCFS2 disk", () => {
  const san = new San();
  beforeAll(() => san.start());
  afterAll(() => san.dispose());

  describe("with unsafe mounts", () => refusals(san));

  describe("with a blocker on each", () => {
    beforeAll(async () => {
      await san.format();
      for (const node of san.nodes) await node.mount();
      await san.onBoth((node) => node.startBlocker());
    });
    beforeEach(async () => {
      onTestFailed(() => console.error(san.consoles()));
      await emptyStore(san.nodes[0]);
    });

    it("neither finds fault with a mount as the manual has it", () => {
      expect(san.consoles()).not.toContain("/san");
    });

    const synapse = async () => new Synapse(await linkTo(san.nodes));
    describe("a synapse is a blocker that", () => blockerContract(synapse));
    describe("its client is an object store that", () =>
      objectStoreContract(async () => new FailoverStore(await overGrpc(await synapse()))));
    describe("the two", () => twoBlockers(san));
    describe("deduplication", () =>
      sharingContract(() =>
        Promise.all(san.nodes.map(async (node) => new FailoverStore(await linkTo([node])))),
      ));

    // Last, since it leaves one node.
    it("a volume loses nothing with the node that serves it, and the filesystem stays sound", async () => {
      const front = new Front();
      onTestFinished(() => front.dispose());
      onTestFailed(() => console.error(front.logs()));
      await front.start(san.nodes);
      const { disk, writer, server, other } = await loadVolume(san, front);

      // Any sync commits the whole journal, which would hide a write that was answered too early. So the load
      // goes on in chunks that it owns already, and the last answer before the kill is for a fresh one.
      writer.confineTo(512 * KiB);
      await writer.progress(60);
      await disk.write(LAST_OBJECT_AT + 512 * KiB, 4 * KiB);
      await server.kill();
      // A liveness probe must not end the blocker that is about to take over.
      let hasResumed = false;
      const resuming = writer.progress(50).finally(() => (hasResumed = true));
      while (!hasResumed) {
        expect(await get(other.addresses.http, "/healthz")).toMatchObject({ status: 200 });
        await Promise.race([resuming, delay(1000)]);
      }
      await writer.stop();
      await disk.check("process");
      expect((await front.api.fsck()).problems).toEqual([]);

      await front.dispose();
      await other.leave();
      const { code, stdout, stderr } = await san.fsck();
      expect({ code, stderr }).toMatchObject({ code: 0 });
      // Whatever it would repair, it asks about.
      expect(stdout).not.toMatch(/\? n$/m);
      expect(stdout).toContain("All passes succeeded");
    });
  });
});
