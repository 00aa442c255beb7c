// Bun and Deno send even loopback requests to HTTP_PROXY, where Node's `fetch` sends none.

/** Adds the options that `direct` gives to each `fetch` of a loopback address. Does nothing if no proxy is set. */
export function fetchLoopbackDirectly(direct: () => object): void {
  if (!namesProxy(process.env)) return;
  globalThis.fetch = new Proxy(fetch, {
    apply(target, self, [input, options]) {
      const host = URL.parse(input instanceof Request ? input.url : String(input))?.hostname ?? "";
      return Reflect.apply(target, self, [input, isLoopback(host) ? { ...direct(), ...options } : options]);
    },
  });
}

/** The variables for a fork of the runtime, whose `fetch` is out of our reach. */
export function withLoopbackUnproxied(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  if (!namesProxy(env)) return env;
  const given = env.no_proxy || env.NO_PROXY;
  if (given === "*") return env;
  const hosts = [given, "localhost,127.0.0.1,::1,[::1]"].filter(Boolean).join(",");
  return { ...env, NO_PROXY: hosts, ...(env.no_proxy !== undefined && { no_proxy: hosts }) };
}

export function namesProxy(env: NodeJS.ProcessEnv): boolean {
  return Object.keys(env).some((name) => /^(https?|all)_proxy$/i.test(name));
}

function isLoopback(host: string): boolean {
  return /^((.+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\])$/.test(host);
}
