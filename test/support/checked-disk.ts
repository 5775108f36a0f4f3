import { CMD, FLAG, type NbdClient, type NbdRequest } from "./nbd-client.ts";
import { type Crash, type Pending, RangeOracle } from "./range-oracle.ts";
import { MiB } from "./units.ts";

export class ErrorReply extends Error {
  readonly errno: number;

  constructor(request: NbdRequest, errno: number) {
    super(`NBD command ${request.type} at ${request.offset ?? 0} was answered with error ${errno}`);
    this.errno = errno;
  }
}

/** An export whose every change is told to a range oracle. Replace `client` after a restart. */
export class CheckedDisk {
  client: NbdClient;
  readonly oracle: RangeOracle;

  constructor(client: NbdClient, oracle = new RangeOracle()) {
    this.client = client;
    this.oracle = oracle;
  }

  write(offset: number, length: number, { fua = false } = {}): Promise<void> {
    const pending = this.oracle.write(offset, length, { durable: fua });
    return this.#change({ type: CMD.WRITE, offset, data: pending.data, flags: fua ? FLAG.FUA : 0 }, pending);
  }

  /** Writes a long range, one MiB after the other. */
  async fill(offset = 0, length = this.client.sizeBytes - offset): Promise<void> {
    for (let done = 0; done < length; done += MiB)
      await this.write(offset + done, Math.min(MiB, length - done));
  }

  zero(offset: number, length: number): Promise<void> {
    return this.#change({ type: CMD.WRITE_ZEROES, offset, length }, this.oracle.zero(offset, length));
  }

  flush(): Promise<void> {
    return this.#change({ type: CMD.FLUSH }, this.oracle.flush());
  }

  /** Reads the whole export, and throws unless it is as it may be after `crash`. */
  async check(crash: Crash): Promise<void> {
    const { sizeBytes } = this.client;
    for (let offset = 0; offset < sizeBytes; offset += MiB) {
      const data = await this.#send({ type: CMD.READ, offset, length: Math.min(MiB, sizeBytes - offset) });
      this.oracle.check(crash, data, offset);
    }
  }

  async #change(request: NbdRequest, pending: Pending): Promise<void> {
    await this.#send(request);
    pending.answered();
  }

  async #send(request: NbdRequest): Promise<Buffer> {
    const { error, data } = await this.client.request(request);
    if (error !== 0) throw new ErrorReply(request, error);
    return data;
  }
}
