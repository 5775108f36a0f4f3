import type { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { CacheAnswers, CacheCalls, CacheServiceService } from "../generated/archipelago/v1/cache.ts";
import { HostAnswers, HostCalls, HostServiceService } from "../generated/archipelago/v1/host.ts";
import { MapperAnswers, MapperCalls, MapperServiceService } from "../generated/archipelago/v1/mapper.ts";
import { StoreAnswers, StoreCalls, StoreServiceService } from "../generated/archipelago/v1/store.ts";
import type { Body, Envelope } from "../streams/wire.ts";
import { BatchReader, BatchWriter } from "./batch-coding.ts";
import type { CacheAnswer, CacheCall } from "./cache-calls.ts";
import type { HostAnswer, HostCall } from "./host-calls.ts";
import type { MapperAnswer, MapperCall } from "./mapper-calls.ts";
import type { StoreAnswer, StoreCall } from "./store-calls.ts";

interface BatchCodec<B extends Body> {
  readonly encode: (batch: Envelope<B>[]) => Buffer;
  /** Payloads are views of `bytes`. */
  readonly decode: (bytes: Buffer) => Envelope<B>[];
}

/** One service's stream, as gRPC needs to know it. */
export interface StreamCodec<Call extends Body, Answer extends Body> {
  readonly path: string;
  readonly calls: BatchCodec<Call>;
  readonly answers: BatchCodec<Answer>;
}

interface MessageType<Message> {
  encode(message: Message, writer: BinaryWriter): unknown;
  decode(reader: BinaryReader): Message;
}

function encode<Message>(type: MessageType<Message>, message: Message): Buffer {
  const writer = new BatchWriter();
  type.encode(message, writer as unknown as BinaryWriter);
  return writer.finish();
}

function streamCodec<Call extends Body, Answer extends Body>(
  path: string,
  Calls: MessageType<{ calls: Envelope<Call>[] }>,
  Answers: MessageType<{ answers: Envelope<Answer>[] }>,
): StreamCodec<Call, Answer> {
  return {
    path,
    calls: {
      encode: (calls) => encode(Calls, { calls }),
      decode: (bytes) => Calls.decode(new BatchReader(bytes)).calls,
    },
    answers: {
      encode: (answers) => encode(Answers, { answers }),
      decode: (bytes) => Answers.decode(new BatchReader(bytes)).answers,
    },
  };
}

export const STORE_STREAM = streamCodec<StoreCall, StoreAnswer>(
  StoreServiceService.calls.path,
  StoreCalls,
  StoreAnswers,
);
export const CACHE_STREAM = streamCodec<CacheCall, CacheAnswer>(
  CacheServiceService.calls.path,
  CacheCalls,
  CacheAnswers,
);
export const MAPPER_STREAM = streamCodec<MapperCall, MapperAnswer>(
  MapperServiceService.calls.path,
  MapperCalls,
  MapperAnswers,
);
export const HOST_STREAM = streamCodec<HostCall, HostAnswer>(
  HostServiceService.calls.path,
  HostCalls,
  HostAnswers,
);
