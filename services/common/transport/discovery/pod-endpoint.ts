import { type Address, formatAddress } from "../../contracts/address.ts";
import type { Endpoint } from "../streams/link.ts";
import type { Body, Dial } from "../streams/wire.ts";
import type { Pod, PodDirectory, Role } from "./pod-directory.ts";

export interface PodChoice {
  readonly role: Role;
  readonly name: string;
  /** A cached's workers listen on the ports after its own. */
  readonly portOffset?: number;
}

/** The way to whichever pod has a name at the time of dialling. */
export function podEndpoint<Call extends Body, Answer extends Body>(
  directory: PodDirectory,
  { role, name, portOffset = 0 }: PodChoice,
  dialOf: (address: Address) => Dial<Call, Answer>,
): Endpoint<Call, Answer> {
  const addressOf = ({ host, port }: Pod): Address => ({ kind: "tcp", host, port: port + portOffset });
  const candidates = (): Pod[] => directory.candidates(role, name);
  let dialCount = 0;
  let dialled = "";

  const dial: Dial<Call, Answer> = (listener) => {
    const pods = candidates();
    // Of two pods, only one listens.
    const pod = pods[dialCount++ % pods.length];
    if (!pod) {
      setImmediate(() => listener.closed("it has no pod"));
      return { send: () => undefined, close: () => undefined };
    }
    dialled = formatAddress(addressOf(pod));
    // The address of a pod that has gone gives no answer at all, which would take seconds to find out.
    const stopWatching = directory.onChange(() => {
      if (!candidates().some(({ host }) => host === pod.host)) listener.closed("its pod has gone");
    });
    const wire = dialOf(addressOf(pod))({
      received(batch) {
        stopWatching();
        listener.received(batch);
      },
      closed: (reason) => listener.closed(reason),
    });
    return {
      send: (batch) => wire.send(batch),
      close() {
        stopWatching();
        wire.close();
      },
    };
  };

  return {
    name,
    dial,
    get address() {
      return dialled;
    },
    readyAddresses: () =>
      candidates()
        .filter(({ state }) => state === "ready")
        .map((pod) => formatAddress(addressOf(pod))),
  };
}
