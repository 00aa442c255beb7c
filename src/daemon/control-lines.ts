import type { Socket } from "node:net";

/** Calls back with each line. A longer one than that ends the connection. */
export function readLines(socket: Socket, maxLength: number, onLine: (line: string) => void): void {
  let rest = "";
  socket.setEncoding("utf8").on("data", (text: string) => {
    const lines = (rest + text).split("\n");
    if (lines.some((line) => line.length > maxLength)) return void socket.destroy();
    rest = lines.pop() as string;
    for (const line of lines) onLine(line);
  });
}

export function writeLine(socket: Socket, message: object): void {
  if (!socket.destroyed) socket.write(`${JSON.stringify(message)}\n`);
}
