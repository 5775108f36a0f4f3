import { constants } from "node:os";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { formatLocation, type PoolLocation } from "../blocker.ts";
import { describeResult } from "./failures.ts";
import { type Librados, loadLibrados, type Pointer } from "./librados.ts";

export interface CephAccess {
  /** Without one, librados looks in its usual places. */
  readonly configuration?: string | undefined;
  /** With or without `client.` in front. */
  readonly user: string;
  readonly keyring?: string | undefined;
}

const { EACCES, ENOENT, EPERM, ETIMEDOUT } = constants.errno;

/** What ceph.conf may change. */
const DEFAULTS = {
  client_mount_timeout: "15",
  rados_mon_op_timeout: "15",
  log_to_stderr: "false",
  err_to_stderr: "false",
};

/** librados enforces these limits by blocking the caller's thread, so `Admission` takes their place. */
const NO_THROTTLE = { objecter_inflight_ops: "0", objecter_inflight_op_bytes: "0" };

function connectionProblem(result: number, user: string): string {
  switch (-result) {
    case ENOENT:
    case EACCES:
    case EPERM:
      return `the key of client.${user} is wrong or missing; check --ceph-user and --ceph-keyring against "ceph auth get client.${user}"`;
    case ETIMEDOUT:
      return `no Ceph monitor answers; check "mon host" in the configuration, and the network`;
    default:
      return `${describeResult(result)}; try "ceph --id ${user} status" with the same configuration and keyring`;
  }
}

/** An authenticated client of one namespace of one pool. */
export class Connection {
  readonly rados: Librados;
  readonly location: PoolLocation;
  readonly #cluster: Pointer;
  readonly #commands = new Set<Promise<unknown>>();
  #context: Pointer = 0;

  /**
   * An operation that times out may still land, so whoever changes anything leaves `timeoutSeconds` at 0,
   * whatever ceph.conf says. librados then repeats each operation until an OSD has done it, exactly once.
   */
  static async open(location: PoolLocation, access: CephAccess, timeoutSeconds = 0): Promise<Connection> {
    const user = access.user.replace(/^client\./, "");
    const connection = new Connection(location, user);
    try {
      await connection.#connect({ ...access, user }, timeoutSeconds);
    } catch (error) {
      await connection.close();
      throw error;
    }
    return connection;
  }

  private constructor(location: PoolLocation, user: string) {
    this.rados = loadLibrados();
    this.location = location;
    const made: [Pointer] = [0];
    const result = this.rados.create(made, user);
    if (result < 0) throw this.#unusable(`librados does not start: ${describeResult(result)}`);
    [this.#cluster] = made;
  }

  get context(): Pointer {
    return this.#context;
  }

  /** A pool that is copied or made anew has another id, whatever its name. */
  get identity(): string {
    const fsid = Buffer.alloc(64);
    const length = this.rados.fsid(this.#cluster, fsid, fsid.length);
    return `${fsid.toString("latin1", 0, length)}/${this.rados.poolId(this.#context)}/${this.location.namespace}`;
  }

  #unusable(problem: string): ArchipelagoError {
    return new ArchipelagoError("invalid", `cannot use ${formatLocation(this.location)}: ${problem}`);
  }

  #configure(settings: Record<string, string>): void {
    for (const [name, value] of Object.entries(settings)) {
      if (this.rados.configure(this.#cluster, name, value) < 0)
        throw this.#unusable(`this librados does not take ${name} = ${value}; use version 16 or newer`);
    }
  }

  async #connect({ configuration, user, keyring }: CephAccess, timeoutSeconds: number): Promise<void> {
    const { rados, location } = this;
    this.#configure(DEFAULTS);
    const read = await rados.readConfiguration(this.#cluster, configuration ?? null);
    if (read < 0) {
      const file = configuration ?? process.env.CEPH_CONF ?? "/etc/ceph/ceph.conf";
      throw this.#unusable(`cannot read ${file}: ${describeResult(read)}; name a ceph.conf with --ceph-conf`);
    }
    this.#configure({ ...NO_THROTTLE, rados_osd_op_timeout: `${timeoutSeconds}` });
    if (keyring !== undefined) this.#configure({ keyring });

    const connected = await rados.connect(this.#cluster);
    if (connected < 0) throw this.#unusable(connectionProblem(connected, user));
    const made: [Pointer] = [0];
    const opened = await rados.openPool(this.#cluster, location.pool, made);
    if (opened === -ENOENT)
      throw this.#unusable(`there is no such pool; make it with "ceph osd pool create ${location.pool}"`);
    if (opened < 0)
      throw this.#unusable(`${describeResult(opened)}; give client.${user} the mon cap "allow r"`);
    [this.#context] = made;
    rados.setNamespace(this.#context, location.namespace);
  }

  /** The JSON that `ceph PREFIX` would print. */
  async ask<Answer>(prefix: string, options: object = {}): Promise<Answer> {
    const command = JSON.stringify({ prefix, format: "json", ...options });
    const [output, length]: [[Pointer], [number]] = [[0], [0]];
    const running = this.rados.monitorCommand(
      this.#cluster,
      [command],
      1,
      null,
      0,
      output,
      length,
      null,
      null,
    );
    this.#commands.add(running);
    const result = await running.finally(() => this.#commands.delete(running));
    const text = this.rados.copyOut(output[0], length[0]).toString();
    this.rados.freeBuffer(output[0]);
    if (result >= 0) return JSON.parse(text) as Answer;
    throw new ArchipelagoError(
      "io",
      `"ceph ${prefix}" failed: ${describeResult(result)}; it needs a monitor, and the mon cap "allow r"`,
    );
  }

  /** No operation may be under way, or be started afterwards. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#commands);
    if (this.#context) this.rados.closePool(this.#context);
    await this.rados.shutdown(this.#cluster);
  }
}
