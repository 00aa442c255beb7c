// Compiles a contract as one program, since const enums, re-exported types and decorator metadata cross files.
import type ts from "typescript-js";
import type { CompiledFile } from "../../runtime/loading/compiled.ts";
import { Emitter } from "./emit.ts";
import { Formats } from "./formats.ts";
import { realPath } from "./imports.ts";
import { link } from "./link.ts";
import type { Program, Project } from "./messages.ts";
import { readSources } from "./sources.ts";
import { readTsconfig } from "./tsconfig.ts";

export async function compileProgram(entry: string, project: Project): Promise<Program> {
  const config = readTsconfig(project.tsconfig, entry);
  const sources = await readSources(entry, config);
  const emitter = new Emitter(sources);
  const formats = new Formats(sources, emitter, project.format);

  const compiled = new Map<ts.SourceFile, CompiledFile>();
  for (const file of sources.own.filter(sources.isCompiled)) compiled.set(file, emitter.emit(file, formats.of(file)));
  const files = Object.fromEntries(
    [...link(compiled, sources)].map(([file, output]) => [realPath(file.fileName), output]),
  );
  const warnings = [...config.warnings, ...formats.warnings];
  return { tsconfig: project.tsconfig, format: formats.shared, files, aliases: config.aliases, warnings };
}
