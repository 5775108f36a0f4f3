import type { Socket } from "node:net";

/**
 * The open connections. One that carries a request with a good token is busy, and is left alone. Any other
 * is idle, whatever it is sending: it has a deadline, and makes way for a new one when there are too many.
 */
export class Connections {
  readonly #countMax: number;
  readonly #idleMs: number;
  /** Oldest first. */
  readonly #idle = new Map<Socket, NodeJS.Timeout>();
  readonly #busy = new Set<Socket>();

  constructor(countMax: number, idleMs: number) {
    this.#countMax = countMax;
    this.#idleMs = idleMs;
  }

  get count(): number {
    return this.#idle.size + this.#busy.size;
  }

  add(socket: Socket): void {
    socket.once("close", () => this.#forget(socket));
    this.noteIdle(socket);
    if (this.count <= this.#countMax) return;
    const [oldest = socket] = this.#idle.keys();
    this.#forget(oldest.destroy());
  }

  noteBusy(socket: Socket): void {
    this.#forget(socket);
    if (!socket.destroyed) this.#busy.add(socket);
  }

  noteIdle(socket: Socket): void {
    this.#forget(socket);
    if (socket.destroyed) return;
    this.#idle.set(
      socket,
      setTimeout(() => socket.destroy(), this.#idleMs),
    );
  }

  closeIdle(): void {
    for (const socket of this.#idle.keys()) socket.destroy();
  }

  closeAll(): void {
    this.closeIdle();
    for (const socket of this.#busy) socket.destroy();
  }

  #forget(socket: Socket): void {
    clearTimeout(this.#idle.get(socket));
    this.#idle.delete(socket);
    this.#busy.delete(socket);
  }
}
