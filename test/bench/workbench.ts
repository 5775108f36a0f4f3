import { existsSync, mkdirSync } from "node:fs";
import { Child, run } from "../support/child.ts";
import { Cluster, type ClusterOptions } from "../support/cluster.ts";
import type { Deployment } from "../support/deployment.ts";
import { type SwiftClient, startWithGateway } from "../support/gateway.ts";
import { Scratch } from "../support/scratch.ts";
import { Server } from "../support/server.ts";
import { MiB } from "../support/units.ts";

/** Starts the servers of one scenario, on Unix sockets where it can, and stops them together. */
export class Workbench {
  readonly #scratch = new Scratch();
  readonly #servers: Deployment[] = [];
  readonly #peers: Child[] = [];
  #pathCount = 0;

  archipelago(cacheBytes: number, store?: string): Promise<Server> {
    const server = new Server({ cacheSize: `${cacheBytes / MiB}M`, store });
    this.#servers.push(server);
    return server.start();
  }

  /** With the smallest cache, which files do not use. The gateway is on TCP. */
  async gateway(): Promise<{ server: Server; swift: SwiftClient }> {
    const server = new Server({ cacheSize: "1M" });
    this.#servers.push(server);
    return { server, swift: await startWithGateway(server) };
  }

  /** Serves a new directory on the stores' filesystem, on TCP. */
  async rcloneWebdav(): Promise<{ origin: string; directory: string }> {
    const directory = this.newPath("webdav");
    mkdirSync(directory);
    const peer = new Child([
      "rclone",
      "serve",
      "webdav",
      "--config=/dev/null",
      "--addr=127.0.0.1:0",
      directory,
    ]);
    this.#peers.push(peer);
    const [origin] = await peer.until("it listens", () => /http:\/\/127\.0\.0\.1:\d+/.exec(peer.stderr));
    return { origin, directory };
  }

  /** `cacheBytes` is for each of its caches. */
  cluster(cacheBytes: number, options: ClusterOptions = {}): Promise<Cluster> {
    const cluster = new Cluster({ ...options, cacheSize: `${cacheBytes / MiB}M` });
    this.#servers.push(cluster);
    return cluster.start();
  }

  /** Gives the URI of a new RAM disk. */
  nbdkitMemory(sizeBytes: number): Promise<string> {
    return this.#peer((socket, pidFile) => [
      ...["nbdkit", "--foreground", "--unix", socket, "--pidfile", pidFile],
      ...["memory", String(sizeBytes)],
    ]);
  }

  /** Gives the path of a new qcow2 image, empty or an overlay on `backing`. */
  async qcow2(sizeBytes: number, backing?: string): Promise<string> {
    const image = this.newPath("qcow2");
    // -u: the backing file's own server may still hold its lock.
    const overlay = backing ? ["-u", "-b", backing, "-F", "qcow2"] : [];
    await run("qemu-img", "create", "-f", "qcow2", ...overlay, image, String(sizeBytes));
    return image;
  }

  /** Gives the URI of `image`, by default a qcow2 file served through the page cache. */
  qemuNbd(image: string, flags = ["--format=qcow2", "--cache=writeback"]): Promise<string> {
    return this.#peer((socket, pidFile) => [
      ...["qemu-nbd", "--persistent", "--socket", socket, "--pid-file", pidFile],
      ...[...flags, image],
    ]);
  }

  async stopPeers(): Promise<void> {
    await Promise.all(this.#peers.splice(0).map((peer) => peer.kill("SIGTERM")));
  }

  async clear(): Promise<void> {
    await Promise.all([this.stopPeers(), ...this.#servers.map((server) => server.dispose())]);
    this.#scratch.remove();
  }

  async #peer(command: (socket: string, pidFile: string) => string[]): Promise<string> {
    const socket = this.newPath("sock");
    const pidFile = this.newPath("pid");
    const peer = new Child(command(socket, pidFile));
    this.#peers.push(peer);
    await peer.until("it listens", () => existsSync(pidFile) && existsSync(socket));
    return `nbd+unix:///?socket=${socket}`;
  }

  newPath(extension: string): string {
    return this.#scratch.path(`${++this.#pathCount}.${extension}`);
  }
}
