/** The port that IANA assigned to NBD. */
export const DEFAULT_NBD_ADDRESS = "127.0.0.1:10809";
export const DEFAULT_API_ADDRESS = "127.0.0.1:10810";
export const DEFAULT_KEEPER_SOCKET = "/run/archipelago/keeper.sock";

/** The state directory of a keeper that was given nothing but its socket. */
export function stateDirectoryBeside(socket: string): string {
  return socket.endsWith(".sock") ? socket.slice(0, -".sock".length) : `${socket}.state`;
}
