import { once } from "node:events";
import type { MessagePort } from "node:worker_threads";
import pLimit from "p-limit";
import type { Monitor, Watched } from "./monitor.ts";
import { Probe } from "./probe.ts";
import type { Reading } from "./readings.ts";

interface Answers {
  problem: string | undefined;
  readings: Reading[];
}

/** In a thread: answers the `watchThread` at the other end of the port. */
export function answerWatcher(port: MessagePort, monitor: Monitor): void {
  const answer = async (question: keyof Answers): Promise<Answers[keyof Answers]> =>
    question === "problem" ? monitor.problem() : (await monitor.collect()).all();
  port.on(
    "message",
    (question: keyof Answers) => void answer(question).then((value) => port.postMessage(value)),
  );
  port.unref();
}

/** Makes another thread's monitor a part of this one's. `subject` names the thread. */
export function watchThread(subject: string, port: MessagePort): Watched {
  const inTurn = pLimit(1);
  const probeOf = <Question extends keyof Answers>(question: Question): Probe<Answers[Question]> =>
    new Probe(subject, () =>
      inTurn(async () => {
        port.postMessage(question);
        const [answer] = (await once(port, "message")) as [Answers[Question]];
        return answer;
      }),
    );
  const [problemProbe, readingsProbe] = [probeOf("problem"), probeOf("readings")];
  return {
    async problem() {
      const { value, problem } = await problemProbe.look();
      return problem ?? value;
    },
    async collect(readings) {
      // Old readings are better than none, which would look like a reset of the summed counters.
      const { value = [] } = await readingsProbe.look();
      for (const { metric, value: amount, labels } of value) readings.add(metric, amount, labels);
    },
  };
}
