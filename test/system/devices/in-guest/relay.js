// Lets the test reach the keeper's Unix socket through the guest's forwarded port.
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";

createServer((outside) =>
  pipeline(outside, connect("/run/archipelago/keeper.sock"), outside, () => {}),
).listen(7000);
