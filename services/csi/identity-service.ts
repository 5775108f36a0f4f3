import { type IdentityServer, IdentityService } from "../common/transport/generated/csi/csi.ts";
import type { RpcServer } from "../common/transport/grpc/server.ts";

const CONTROLLER_SERVICE = 1;
const ONLINE_EXPANSION = 1;

export function addIdentityService(rpc: RpcServer, name: string, vendorVersion: string): void {
  const handlers: IdentityServer = {
    getPluginInfo: rpc.unary(() => Promise.resolve({ name, vendorVersion })),
    getPluginCapabilities: rpc.unary(() =>
      Promise.resolve({
        capabilities: [
          { type: { $case: "service", value: { type: CONTROLLER_SERVICE } } },
          { type: { $case: "volumeExpansion", value: { type: ONLINE_EXPANSION } } },
        ],
      }),
    ),
    // A restart would not bring mapperd back, and the calls that need it say so themselves.
    probe: rpc.unary(() => Promise.resolve({})),
  };
  rpc.addService(IdentityService, handlers);
}
