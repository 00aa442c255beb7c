import { start } from "./agent.mjs";

/** Starts `agent dev`, and gives ways to talk to it. */
export async function startDev(t, folder, ...args) {
  const dev = start(t, folder, ["dev", "--http-port", "0", ...args]);
  const [url] = await dev.says(/http:\/\/127.0.0.1:\d+/);
  const post = (path, body, headers) =>
    fetch(url + path, { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body), headers });
  return { dev, url, post, send: async (body) => (await post("/tx", body)).json() };
}
