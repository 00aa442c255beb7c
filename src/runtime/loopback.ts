// Bun and Deno send even loopback requests to HTTP_PROXY, where Node's `fetch` sends none.

/** Adds the options that `direct` gives to each `fetch` of a loopback address. Does nothing if no proxy is set. */
export function fetchLoopbackDirectly(direct: () => object): void {
  if (!Object.keys(process.env).some((name) => /^(https?|all)_proxy$/i.test(name))) return;
  globalThis.fetch = new Proxy(fetch, {
    apply(target, self, [input, options]) {
      const host = URL.parse(input instanceof Request ? input.url : String(input))?.hostname ?? "";
      return Reflect.apply(target, self, [input, isLoopback(host) ? { ...direct(), ...options } : options]);
    },
  });
}

function isLoopback(host: string): boolean {
  return /^((.+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\])$/.test(host);
}
