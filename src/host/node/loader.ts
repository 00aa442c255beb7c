// Readies each thread and each fork of a contract that runs on Node. It is bundled by itself, to fit in an argument.
import module from "node:module";
import { isMainThread } from "node:worker_threads";
import type { CompiledCode } from "../../runtime/loading/compiled.ts";
import { importHooks } from "../../runtime/loading/hooks.ts";
import { loadCompiled } from "../../runtime/node.ts";
import { adaptWorkers, leftForThisThread } from "../../runtime/threads.ts";
import { type Compilation, compiledCodeOf } from "../module/compilation.ts";
import { showSourceLines } from "../module/source-lines.ts";
import { forwardOutputToParent } from "../module/thread-output.ts";
import { HOOKS_KEY, hooksUrl, preloadUrl } from "./urls.ts";

/** A thread may hold several copies of this code, so what they share is kept under a global symbol. */
const HOOKS = Symbol.for(HOOKS_KEY);
const shared = globalThis as { [HOOKS]?: ReturnType<typeof importHooks> };

type Hook = ReturnType<typeof importHooks>["load"];
const passOn: Hook = (name, context, next) => next(name, context);

export const hooks: { initialize(compilation: Compilation): void; resolve: Hook; load: Hook } = {
  initialize(compilation) {
    shared[HOOKS] = importHooks(compiledCodeOf(compilation));
  },
  resolve: (...args) => (shared[HOOKS]?.resolve ?? passOn)(...args),
  load: (...args) => (shared[HOOKS]?.load ?? passOn)(...args),
};

/** `source` is the bundle of this file. */
export function prepareNodeThread(source: string, compilation: Compilation): CompiledCode {
  const compiled = compiledCodeOf(compilation);
  shared[HOOKS] = importHooks(compiled);
  loadCompiled(compiled, { url: hooksUrl(source), data: compilation });
  showSourceLines(compiled);

  // A fork inherits these. The compiled files would not fit in an argument, so it compiles those that it loads.
  const canPreload = typeof module.register === "function";
  const preload = canPreload ? ["--import", preloadUrl(source, { ...compilation, files: {} })] : [];
  process.execArgv = [...preload];
  adaptWorkers(compilation, (entry, given) => {
    const options = { ...given, execArgv: given.execArgv ?? [] };
    if (!options.eval) return [entry, { ...options, execArgv: [...preload, ...options.execArgv] }];
    // Not every Node preloads for code that is given as text.
    if (/^\s*(import|export)[\s{]/m.test(String(entry))) return [entry, options];
    const text = JSON.stringify(source);
    return [`(0, eval)(${text})(require).prepareChild(${text}); (0, eval)(${JSON.stringify(entry)});`, options];
  });
  return compiled;
}

export function prepareChild(source: string, inherited?: Compilation): void {
  if (shared[HOOKS]) return;
  const left = isMainThread ? undefined : leftForThisThread<Compilation>();
  const compilation = left?.data ?? inherited;
  if (compilation) prepareNodeThread(source, compilation);
  if (left?.forwardsOutput) forwardOutputToParent();
}
