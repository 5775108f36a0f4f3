/** The port that IANA assigned to NBD. */
export const DEFAULT_NBD_ADDRESS = "127.0.0.1:10809";
export const DEFAULT_API_ADDRESS = "127.0.0.1:10810";
