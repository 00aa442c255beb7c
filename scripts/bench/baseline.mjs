// What the agent is measured against: the same contract, ten at a time, inside a bare @grpc/grpc-js client.
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import { processTransaction } from "./contract.mjs";

const definition = loader.loadSync(fileURLToPath(new URL("../../proto/remote_sc.proto", import.meta.url)));
const Client = grpc.makeGenericClientConstructor(definition["remote_sc.SmartContractService"]);
const call = new Client(process.argv[2], grpc.credentials.createInsecure()).Run();

let free = 10;
call.on("data", (request) => {
  if (--free === 0) call.pause();
  processTransaction(request.transactionJson).then(({ data, outputToChain }) => {
    call.write({ transactionId: request.transactionId, resultJson: JSON.stringify(data), outputToChain });
    if (free++ === 0) call.resume();
  });
});
