import { readdirSync } from "node:fs";
import { type Socket, connect } from "node:net";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { describe, expect, it, onTestFinished } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { STORE_STREAM } from "../../../services/common/transport/clients/stream-codecs.ts";
import { dialOver } from "../../../services/common/transport/grpc/link-stream.ts";
import { Session } from "../../../services/common/transport/streams/session.ts";
import { TlsIdentity } from "../../../services/common/transport/tls/identity.ts";
import { startChild } from "../../support/fixtures.ts";
import { commandOf } from "../../support/server.ts";
import { until } from "../../support/wait.ts";
import { scratch, service } from "./fixture.ts";

const SESSION_COUNT = 20;
/** More than Node's listen backlog. */
const BACKLOG_FILLER_COUNT = 520;

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc") as () => void;

const descriptorsOf = (pid: number): number => readdirSync(`/proc/${pid}/fd`).length;

describe.each([false, true])("sessions given up on a frozen peer (TLS: %s)", (isSecure) => {
  it("leave nothing behind, however far they got", async () => {
    const blocker = startChild([
      ...[...commandOf("archipelago"), "blocker", "--listen=127.0.0.1:0"],
      ...["--data", scratch.path(`store-${isSecure}`), ...(isSecure ? service.flags : [])],
    ]);
    const [, listen, port] = await blocker.printed(/^Ready on (\S+:(\d+))/);
    const dial = dialOver(parseAddress(listen), STORE_STREAM, {
      tls: isSecure ? new TlsIdentity(service, "service") : undefined,
    });
    const theirsAtRest = descriptorsOf(blocker.pid);
    const abandoned: WeakRef<object>[] = [];

    const openAndGiveUp = async (meanwhile?: (greeted: Promise<unknown>) => Promise<void>): Promise<void> => {
      const before = descriptorsOf(process.pid);
      const sessions = Array.from({ length: SESSION_COUNT }, () => new Session("blocker", dial));
      await until("their sockets", () => descriptorsOf(process.pid) >= before + SESSION_COUNT);
      await meanwhile?.(Promise.all(sessions.map((session) => session.greeted)));
      for (const session of sessions) session.close("given up");
      abandoned.push(...sessions.map((session) => new WeakRef(session)));
      await until("their descriptors to be closed", () => descriptorsOf(process.pid) <= before);
    };

    // Established, then in the middle of the handshake, and last not even accepted by the kernel.
    await openAndGiveUp(async (greeted) => {
      await greeted;
      process.kill(blocker.pid, "SIGSTOP");
    });
    await openAndGiveUp();
    const fillers: Socket[] = [];
    onTestFinished(() => fillers.forEach((socket) => socket.destroy()));
    while (fillers.length < BACKLOG_FILLER_COUNT)
      fillers.push(connect(Number(port), "127.0.0.1").on("error", () => undefined));
    await setImmediate();
    await openAndGiveUp();

    await until("their memory to be freed", () => {
      collectGarbage();
      return abandoned.every((session) => session.deref() === undefined);
    });

    for (const socket of fillers) socket.destroy();
    process.kill(blocker.pid, "SIGCONT");
    const isServed = async (): Promise<boolean> => {
      const session = new Session("blocker", dial);
      await session.greeted;
      const { isOpen } = session;
      session.close("done");
      return isOpen;
    };
    await blocker.until("it serves again", isServed);
    await blocker.until("it has closed its ends", () => descriptorsOf(blocker.pid) <= theirsAtRest);
    expect(blocker.isRunning).toBe(true);
  });
});
