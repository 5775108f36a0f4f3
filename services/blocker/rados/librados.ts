import koffi from "koffi";
import { ArchipelagoError } from "../../common/contracts/errors.ts";

export type Pointer = number | bigint;
/** An argument that the call fills in before it returns. */
type Out<Value> = [Value];
type Call<Arguments extends unknown[], Result = number> = (...args: Arguments) => Result;
/** For what may wait for the network or a file. It runs on a worker thread. */
type SlowCall<Arguments extends unknown[]> = (...args: Arguments) => Promise<number>;

export const COMPARE = { equal: 1, atLeast: 4 };
export const CREATE_EXCLUSIVE = 1;
/** On a full pool, fail what would grow it, where the default is to wait. */
export const FULL_TRY = 64;
export const FULL_FORCE = 128;

/** The part of librados's C interface that is used. A negative result is an errno. */
export interface Librados {
  create: Call<[Out<Pointer>, string]>;
  readConfiguration: SlowCall<[Pointer, string | null]>;
  configure: Call<[Pointer, string, string]>;
  connect: SlowCall<[Pointer]>;
  shutdown: SlowCall<[Pointer]>;
  fsid: Call<[Pointer, Buffer, number]>;
  monitorCommand: SlowCall<[Pointer, string[], number, null, 0, Out<Pointer>, Out<number>, null, null]>;
  freeBuffer: Call<[Pointer], void>;

  openPool: SlowCall<[Pointer, string, Out<Pointer>]>;
  closePool: Call<[Pointer], void>;
  poolId: Call<[Pointer]>;
  setNamespace: Call<[Pointer, string], void>;

  newCompletion: Call<[Pointer, Pointer, Out<Pointer>]>;
  isComplete: Call<[Pointer]>;
  resultOf: Call<[Pointer]>;
  freeCompletion: Call<[Pointer], void>;

  newWrite: Call<[], Pointer>;
  assertExists: Call<[Pointer], void>;
  compareAttribute: Call<[Pointer, string, number, Uint8Array, number], void>;
  createObject: Call<[Pointer, number, null], void>;
  truncate: Call<[Pointer, number], void>;
  write: Call<[Pointer, Uint8Array, number, number], void>;
  writeFull: Call<[Pointer, Uint8Array, number], void>;
  zero: Call<[Pointer, number, number], void>;
  setAttribute: Call<[Pointer, string, Uint8Array, number], void>;
  setKeys: Call<[Pointer, readonly string[], string[], number[], number], void>;
  removeKeys: Call<[Pointer, readonly string[], number], void>;
  remove: Call<[Pointer], void>;
  startWrite: Call<[Pointer, Pointer, Pointer, string, null, number]>;
  freeWrite: Call<[Pointer], void>;

  /** The arrays given to a read's steps are filled when it completes, and must be kept until then. */
  newRead: Call<[], Pointer>;
  stat: Call<[Pointer, BigUint64Array, null, null], void>;
  read: Call<[Pointer, number, number, Uint8Array, null, null], void>;
  getAttributes: Call<[Pointer, Out<Pointer>, null], void>;
  getKeys: Call<[Pointer, string, string, number, Out<Pointer>, Uint8Array, null], void>;
  startRead: Call<[Pointer, Pointer, Pointer, string, number]>;
  freeRead: Call<[Pointer], void>;
  nextAttribute: Call<[Pointer, Out<string | null>, Out<Pointer>, Out<number>]>;
  freeAttributes: Call<[Pointer], void>;
  nextKey: Call<[Pointer, Out<string | null>, Out<Pointer>, Out<number>]>;
  freeKeys: Call<[Pointer], void>;

  /** Copies memory that librados owns. */
  copyOut(source: Pointer, length: number): Buffer;
}

function bind(library: ReturnType<typeof koffi.load>): Librados {
  // In these prototypes, P is a pointer that JavaScript only passes on.
  const func = (prototype: string): ReturnType<typeof library.func> =>
    library.func(prototype.replaceAll(/\bP\b/g, "uintptr_t"));
  const slow = (prototype: string): SlowCall<unknown[]> => {
    const call = func(prototype);
    return (...args) =>
      new Promise((resolve, reject) => {
        call.async(...args, (error: Error | null, result: number) =>
          error ? reject(error) : resolve(result),
        );
      });
  };
  const memcpy = koffi.load(null).func("void memcpy(void *, uintptr_t, size_t)");
  return {
    create: func("int rados_create(_Out_ P *, str)"),
    readConfiguration: slow("int rados_conf_read_file(P, str)"),
    configure: func("int rados_conf_set(P, str, str)"),
    connect: slow("int rados_connect(P)"),
    shutdown: slow("void rados_shutdown(P)"),
    fsid: func("int rados_cluster_fsid(P, void *, size_t)"),
    monitorCommand: slow(
      "int rados_mon_command(P, str *, size_t, void *, size_t, _Out_ P *, _Out_ size_t *, void *, void *)",
    ),
    freeBuffer: func("void rados_buffer_free(P)"),

    openPool: slow("int rados_ioctx_create(P, str, _Out_ P *)"),
    closePool: func("void rados_ioctx_destroy(P)"),
    poolId: func("int64_t rados_ioctx_get_id(P)"),
    setNamespace: func("void rados_ioctx_set_namespace(P, str)"),

    newCompletion: func("int rados_aio_create_completion2(P, P, _Out_ P *)"),
    isComplete: func("int rados_aio_is_complete(P)"),
    resultOf: func("int rados_aio_get_return_value(P)"),
    freeCompletion: func("void rados_aio_release(P)"),

    newWrite: func("P rados_create_write_op()"),
    assertExists: func("void rados_write_op_assert_exists(P)"),
    compareAttribute: func("void rados_write_op_cmpxattr(P, str, uint8_t, void *, size_t)"),
    createObject: func("void rados_write_op_create(P, int, str)"),
    truncate: func("void rados_write_op_truncate(P, uint64_t)"),
    write: func("void rados_write_op_write(P, void *, size_t, uint64_t)"),
    writeFull: func("void rados_write_op_write_full(P, void *, size_t)"),
    zero: func("void rados_write_op_zero(P, uint64_t, uint64_t)"),
    setAttribute: func("void rados_write_op_setxattr(P, str, void *, size_t)"),
    setKeys: func("void rados_write_op_omap_set(P, str *, str *, size_t *, size_t)"),
    removeKeys: func("void rados_write_op_omap_rm_keys(P, str *, size_t)"),
    remove: func("void rados_write_op_remove(P)"),
    startWrite: func("int rados_aio_write_op_operate(P, P, P, str, void *, int)"),
    freeWrite: func("void rados_release_write_op(P)"),

    newRead: func("P rados_create_read_op()"),
    stat: func("void rados_read_op_stat(P, void *, void *, void *)"),
    read: func("void rados_read_op_read(P, uint64_t, size_t, void *, void *, void *)"),
    getAttributes: func("void rados_read_op_getxattrs(P, _Out_ P *, void *)"),
    getKeys: func("void rados_read_op_omap_get_vals2(P, str, str, uint64_t, _Out_ P *, void *, void *)"),
    startRead: func("int rados_aio_read_op_operate(P, P, P, str, int)"),
    freeRead: func("void rados_release_read_op(P)"),
    nextAttribute: func("int rados_getxattrs_next(P, _Out_ str *, _Out_ P *, _Out_ size_t *)"),
    freeAttributes: func("void rados_getxattrs_end(P)"),
    nextKey: func("int rados_omap_get_next(P, _Out_ str *, _Out_ P *, _Out_ size_t *)"),
    freeKeys: func("void rados_omap_get_end(P)"),

    copyOut(source, length) {
      const copy = Buffer.allocUnsafe(length);
      if (length > 0) memcpy(copy, source, length);
      return copy;
    },
  };
}

let loaded: Librados | undefined;

export function loadLibrados(): Librados {
  try {
    return (loaded ??= bind(koffi.load("librados.so.2")));
  } catch (error) {
    throw new ArchipelagoError(
      "unsupported",
      `a rados store needs librados 16 or newer; install the package librados2 (${(error as Error).message})`,
    );
  }
}
