import type { Socket } from "node:net";

const SOL_SOCKET = 1;
const SO_PEERCRED = 17;

type GetSocketOption = (
  descriptor: number,
  level: number,
  name: number,
  value: Uint32Array,
  size: Uint32Array,
) => number;

/** The user at the other end of a Unix socket, as Linux noted it at the connect: see SO_PEERCRED in unix(7). */
export function peerUserOf(socket: Socket, getsockopt: GetSocketOption): number | undefined {
  const descriptor = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const pidUidGid = new Uint32Array(3);
  const status = getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, pidUidGid, Uint32Array.of(pidUidGid.byteLength));
  return status === 0 ? pidUidGid[1] : undefined;
}
