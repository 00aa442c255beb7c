const { runtime } = "Deno" in globalThis ? await import("./runtime/deno.ts") : await import("./runtime/bun.ts");
const args = process.argv.slice(2);

// A module contract runs in a second copy of this program, which loads nothing of the agent.
if (args[0] === "__host" && args[1]) {
  const { hostMain } = await import("./host/module/main.ts");
  await hostMain(runtime, args.slice(1));
} else if ((args[0] === "state" || args[0] === "step") && process.env.PRIME_AGENT_CALL) {
  const { scriptMain } = await import("./host/script/main.ts");
  await scriptMain(runtime, args[0], args.slice(1));
} else {
  // These are the commands that work through backlogs. With a flag or nothing first, it is `run`.
  if (/^(run$|worker$|-|$)/.test(args[0] ?? "")) runtime.tune?.(args);
  const { main } = await import("./cli/main.ts");
  await main(runtime, args);
}

export {};
