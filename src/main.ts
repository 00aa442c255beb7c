const { runtime } = "Deno" in globalThis ? await import("./runtime/deno.ts") : await import("./runtime/bun.ts");
const args = process.argv.slice(2);

// A module contract runs in a second copy of this program, which loads nothing of the agent.
if (args[0] === "__host" && args[1]) {
  const { serveModule } = await import("./host/module/host.ts");
  await serveModule(runtime, args[1]);
} else {
  const { main } = await import("./cli/main.ts");
  await main(runtime, args);
}

export {};
