import type { DeviceKeeper } from "../common/contracts/devices.ts";
import {
  type KeeperServiceServer,
  KeeperServiceService,
} from "../common/transport/generated/archipelago/v1/keeper.ts";
import type { RpcServer } from "../common/transport/grpc/server.ts";

export function addKeeperService(rpc: RpcServer, keeper: DeviceKeeper): void {
  const handlers: KeeperServiceServer = {
    mapDevice: rpc.unary(async (request) => ({ device: await keeper.map(request) })),
    growDevice: rpc.unary(async ({ key }) => ({ device: await keeper.grow(key) })),
    unmapDevice: rpc.unary(({ key }) => keeper.unmap(key).then(() => ({}))),
    listDevices: rpc.unary(async () => ({ devices: await keeper.list() })),
  };
  rpc.addService(KeeperServiceService, handlers);
}
