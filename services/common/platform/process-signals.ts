const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Resolves at the first signal to end. Later ones are ignored: npm passes on a Ctrl-C that arrived already. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    ENDING_SIGNALS.forEach((signal) => process.on(signal, resolve));
    // The services of a local cluster end with the process that started them, however that ends.
    process.once("disconnect", () => resolve("SIGHUP"));
    process.channel?.unref();
  });
}

/** Until the returned function is called, a signal runs `cleanUp` before it ends the process. */
export function cleanUpOnSignal(cleanUp: () => void): () => void {
  const disarm = (): void => ENDING_SIGNALS.forEach((signal) => process.off(signal, end));
  const end = (signal: NodeJS.Signals): void => {
    cleanUp();
    disarm();
    // Dying by the signal itself tells a calling shell to stop too.
    process.kill(process.pid, signal);
  };
  ENDING_SIGNALS.forEach((signal) => process.on(signal, end));
  return disarm;
}
