import { setImmediate } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { MemoryAccount } from "../../../services/vlmcd/nbd/memory.ts";
import type { MemoryVolume } from "../../support/memory-device.ts";
import {
  CMD,
  ERR,
  FLAG,
  NbdClient,
  type NbdRequest,
  OPT,
  REP,
  bigEndian,
  contextData,
  encodeOption,
  encodeRequest,
  infoData,
} from "../../support/nbd-client.ts";
import { Random, SEED } from "../../support/random.ts";
import { KIB, MIB, expectSameBytes, startServer, until } from "./fixture.ts";

const VOLUME_BYTES = 8 * MIB;
const LENGTH_LIMITS = [2, 40, 600, 5 * KIB, 5 * KIB, 5 * KIB, 20 * KIB, 80 * KIB, 300 * KIB];

interface PlannedOption {
  readonly option: number;
  readonly data?: Buffer;
  readonly outcome: number;
}

function planOptions(random: Random, name: string, structured: boolean): PlannedOption[] {
  const harmless: PlannedOption[] = [
    { option: OPT.LIST, outcome: REP.ACK },
    { option: OPT.INFO, data: infoData(name, [random.below(5)]), outcome: REP.ACK },
    { option: OPT.GO, data: infoData("absent"), outcome: REP.ERR_UNKNOWN },
    { option: OPT.GO, data: random.bytes(random.below(6)), outcome: REP.ERR_INVALID },
    { option: OPT.LIST_META_CONTEXT, data: contextData(name, ["base:"]), outcome: REP.ACK },
    { option: 11 + random.below(1000), data: random.bytes(random.below(300)), outcome: REP.ERR_UNSUP },
  ];
  const options = Array.from({ length: random.below(4) }, () => random.pick(harmless));
  if (structured) {
    options.push(
      { option: OPT.STRUCTURED_REPLY, outcome: REP.ACK },
      { option: OPT.SET_META_CONTEXT, data: contextData(name, ["base:allocation"]), outcome: REP.ACK },
    );
  }
  return [...options, { option: OPT.GO, data: infoData(name), outcome: REP.ACK }];
}

interface PlannedRequest extends NbdRequest {
  readonly offset: number;
  readonly length: number;
  readonly error: number;
}

/** Their ranges do not overlap, so the outcome does not depend on the order in which they run. */
function planRequests(random: Random, structured: boolean): PlannedRequest[] {
  const requests: PlannedRequest[] = [];
  let offset = random.below(MIB);
  for (let left = 1 + random.below(30); left > 0; left--) {
    const length = 1 + random.below(random.chance(0.02) ? 5 * MIB : random.pick(LENGTH_LIMITS));
    if (offset + length > VOLUME_BYTES) break;
    const [type, flag] = random.pick([
      [CMD.READ, 0],
      [CMD.READ, structured ? FLAG.DF : 0],
      [CMD.WRITE, 0],
      [CMD.WRITE, FLAG.FUA],
      [CMD.TRIM, FLAG.FUA],
      [CMD.WRITE_ZEROES, random.pick([FLAG.NO_HOLE, FLAG.FAST_ZERO])],
      [random.pick([CMD.CACHE, CMD.FLUSH]), 0],
      [CMD.BLOCK_STATUS, FLAG.REQ_ONE],
    ] as const);
    const data = type === CMD.WRITE ? random.bytes(length) : undefined;
    const error = type === CMD.BLOCK_STATUS && !structured ? ERR.EINVAL : 0;
    const request = { type, flags: random.chance(0.5) ? flag : 0, offset, length, data, error };
    if (type === CMD.FLUSH) requests.push({ ...request, offset: 0, length: 0 });
    else if (random.chance(0.9)) requests.push(request);
    else if (random.chance(0.5))
      requests.push({ ...request, flags: 32 << random.below(11), error: ERR.EINVAL });
    else {
      const refusal = type === CMD.WRITE || type === CMD.WRITE_ZEROES ? ERR.ENOSPC : ERR.EINVAL;
      requests.push({ ...request, offset: VOLUME_BYTES - length + 1, error: refusal });
    }
    offset += length + random.below(100);
  }
  return requests;
}

function encodeHandshake(options: PlannedOption[]): Buffer[] {
  return [bigEndian(4, 3), ...options.map(({ option, data }) => encodeOption(option, data))];
}

/** Cuts anywhere, but mostly near the start of a message, where the parser has most to remember. */
async function sendInFragments(client: NbdClient, random: Random, messages: Buffer[]): Promise<void> {
  const cutChance = random.pick([0, 0.2, 0.7]);
  client.socket.cork();
  for (let rest of messages) {
    while (random.chance(cutChance)) {
      const cut = random.below(random.chance(0.7) ? 30 : rest.length + 1);
      client.socket.write(rest.subarray(0, cut));
      rest = rest.subarray(cut);
      client.socket.uncork();
      await setImmediate();
      client.socket.cork();
    }
    client.socket.write(rest);
  }
  client.socket.uncork();
}

function makeErratic(volume: MemoryVolume, random: Random, failureChance: number): void {
  volume.hits = () => random.chance(0.6);
  volume.before = async () => {
    for (let turns = random.below(4); turns > 0; turns--) await setImmediate();
    if (random.chance(failureChance)) throw new Error("injected");
  };
}

/** Returns the number of loans that have been taken and not released. */
function watchLoans(): () => number {
  const takes = [vi.spyOn(MemoryAccount.prototype, "take"), vi.spyOn(MemoryAccount.prototype, "takeIfSpare")];
  const releases = vi.spyOn(MemoryAccount.prototype, "release");
  for (const spy of [...takes, releases]) spy.mockClear();
  return () =>
    takes.flatMap((spy) => spy.mock.results).filter((result) => result.value !== undefined).length -
    releases.mock.calls.length;
}

async function checkRound(client: NbdClient, random: Random, model: Buffer): Promise<void> {
  const requests = planRequests(random, client.structured);
  const prepared = requests.map((request) => client.prepare(request));
  if (random.chance(0.3)) client.socket.pause();
  await sendInFragments(
    client,
    random,
    prepared.map(({ bytes }) => bytes),
  );
  client.socket.resume();
  for (const [index, { type, offset, length, data, error }] of requests.entries()) {
    const reply = await prepared[index]!.reply;
    expect(reply.error).toBe(error);
    if (error !== 0) continue;
    const range = model.subarray(offset, offset + length);
    if (type === CMD.READ) expectSameBytes(reply.data, range);
    if (type === CMD.WRITE) data!.copy(range);
    if (type === CMD.TRIM || type === CMD.WRITE_ZEROES) range.fill(0);
    let position = 0;
    for (const extent of reply.extents) {
      const bytes = range.subarray(position, (position += extent.length));
      if (extent.flags !== 0) expectSameBytes(bytes, Buffer.alloc(extent.length));
    }
    expect(position > 0 && position <= length).toBe(type === CMD.BLOCK_STATUS);
  }
}

function mutate(random: Random, messages: Buffer[]): Buffer[] {
  const mutated = [...messages];
  for (let left = 1 + random.below(3); left > 0; left--) {
    const index = random.below(mutated.length);
    const message = Buffer.from(mutated[index]!);
    const at = random.below(Math.min(message.length, 32) || 1);
    mutated[index] = random.pick([
      () => message.fill(message[at]! ^ (1 << random.below(8)), at, Math.min(at + 1, message.length)),
      () => message.fill(random.pick([0, 0xff]), at, Math.min(at + 4, message.length)),
      () => message.subarray(0, random.below(message.length + 1)),
      () => Buffer.concat([random.bytes(random.below(40)), message]),
      () => random.pick(messages),
    ])();
  }
  return mutated;
}

it.each(["unix", "tcp"] as const)(`agrees with a model over %s (SEED=${SEED})`, async (kind) => {
  const loansOut = watchLoans();
  const { address, directory, server } = await startServer(kind);
  const exercise = async (name: string): Promise<void> => {
    const random = new Random(`${SEED} ${kind} ${name}`);
    const volume = directory.add(name, VOLUME_BYTES);
    const model = random.bytes(VOLUME_BYTES);
    volume.copyIn(0, model);
    makeErratic(volume, new Random(`${SEED} ${kind} ${name} device`), 0);
    for (let session = 0; session < 10; session++) {
      const client = await NbdClient.dial(address);
      const options = planOptions(random, name, random.chance(0.5));
      await sendInFragments(client, random, encodeHandshake(options));
      await client.receive(18);
      for (const { option, outcome } of options) {
        expect((await client.optionReplies(option)).at(-1)!.type).toBe(outcome);
      }
      for (let round = 0; round < 5; round++) await checkRound(client, random, model);
      await client.disconnect();
      expect(client.unreadBytes).toBe(0);
    }
    expectSameBytes(volume.contents(0, VOLUME_BYTES), model);
  };
  await Promise.all(["a", "b", "c"].map(exercise));
  await server.close();
  expect(loansOut()).toBe(0);
});

it(`survives mutated streams, and keeps them from a bystander (SEED=${SEED})`, async () => {
  const loansOut = watchLoans();
  const { address, directory, open, server } = await startServer();
  makeErratic(directory.add("target", VOLUME_BYTES), new Random(`${SEED} target device`), 0.1);
  const volume = directory.add("bystander", VOLUME_BYTES);
  const bystander = await open({ name: "bystander" });
  const model = Buffer.alloc(VOLUME_BYTES);

  for (let index = 0; index < 250; index++) {
    const random = new Random(`${SEED} mutation ${index}`);
    const structured = random.chance(0.5);
    const handshake = encodeHandshake(planOptions(random, "target", structured));
    const messages = mutate(random, [...handshake, ...planRequests(random, structured).map(encodeRequest)]);
    const client = await NbdClient.dial(address);
    const round = index % 8 === 0 && checkRound(bystander, new Random(`${SEED} bystander ${index}`), model);
    await sendInFragments(client, random, messages);
    if (random.chance(0.25)) client.socket.destroy();
    else client.socket.end();
    await Promise.all([client.closed, round]);
  }
  await until(() => directory.openDevices.size === 1);
  expectSameBytes(volume.contents(0, VOLUME_BYTES), model);
  await server.close();
  expect(loansOut()).toBe(0);
});
