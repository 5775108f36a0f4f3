import type { Watched } from "../common/monitoring/monitor.ts";
import type { Logger } from "../common/platform/log.ts";
import {
  type RegistrationServer,
  RegistrationService,
} from "../common/transport/generated/pluginregistration/registration.ts";
import type { RpcServer } from "../common/transport/grpc/server.ts";

/** Answers the kubelet, which dials every socket in its registration directory. Ready once it has accepted. */
export function addRegistration(rpc: RpcServer, name: string, endpoint: string, log: Logger): Watched {
  let problem: string | undefined = "the kubelet has not registered the driver yet";
  const handlers: RegistrationServer = {
    getInfo: rpc.unary(() =>
      Promise.resolve({ type: "CSIPlugin", name, endpoint, supportedVersions: ["1.0.0"] }),
    ),
    notifyRegistrationStatus: rpc.unary(({ pluginRegistered, error }) => {
      problem = pluginRegistered ? undefined : `the kubelet refused the driver: ${error}`;
      if (problem) log.error(problem);
      else log.info("registered with the kubelet");
      return Promise.resolve({});
    }),
  };
  rpc.addService(RegistrationService, handlers);
  return { problem: () => problem };
}
