import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { Pod } from "../../../services/common/transport/discovery/pod-directory.ts";

function sliceOf({ role, name, host, port, state }: Pod) {
  return {
    metadata: { name: `${role}-${host}`, labels: { "kubernetes.io/service-name": `test-${role}` } },
    addressType: "IPv4",
    ports: [{ name: "grpc", port }],
    endpoints: [
      {
        addresses: [host],
        conditions: { ready: state === "ready", terminating: state === "ending" },
        nodeName: name,
        targetRef: { name },
      },
    ],
  };
}

/** As much of an API server as discovery uses, for orders of events that a real one cannot be made to give. */
export class MockApi {
  readonly #pods = new Map<string, Pod>();
  readonly #watchers = new Set<ServerResponse>();
  readonly #server = createServer((request, response) => {
    response.setHeader("content-type", "application/json");
    const items = [...this.#pods.values()].map(sliceOf);
    if (!request.url!.includes("watch=true"))
      return void response.end(JSON.stringify({ metadata: {}, items }));
    this.#watchers.add(response);
    for (const object of items) response.write(`${JSON.stringify({ type: "ADDED", object })}\n`);
    response.flushHeaders();
  });

  async start(kubeconfig: string): Promise<void> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    const server = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
    const config = {
      clusters: [{ name: "mock", cluster: { server, "insecure-skip-tls-verify": true } }],
      users: [{ name: "mock", user: {} }],
      contexts: [{ name: "mock", context: { cluster: "mock", user: "mock" } }],
      "current-context": "mock",
    };
    writeFileSync(kubeconfig, JSON.stringify({ apiVersion: "v1", ...config }));
  }

  put(pod: Pod): void {
    this.#pods.set(pod.host, pod);
    this.#tell("MODIFIED", pod);
  }

  remove(pod: Pod): void {
    this.#pods.delete(pod.host);
    this.#tell("DELETED", pod);
  }

  #tell(type: string, pod: Pod): void {
    for (const watcher of this.#watchers)
      watcher.write(`${JSON.stringify({ type, object: sliceOf(pod) })}\n`);
  }

  stop(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }
}
