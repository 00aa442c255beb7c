import { lstatSync, mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { LANGUAGES, type Language, starterFiles } from "../../author/starter.ts";
import { USUAL_FILES } from "../../contract/find.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { command, print } from "../invocation.ts";

export default command({
  description: "Start a project: a config, a contract and its tests",
  args: {
    folder: { type: "positional", required: false, description: "Where to write it (default: here)" },
    lang: { type: "enum", options: LANGUAGES, default: "ts", description: "The contract's language" },
  },
  async run({ folder = ".", lang }) {
    const files = starterFiles(lang as Language);
    try {
      // On Windows, Bun refuses "." and "..".
      mkdirSync(resolve(folder), { recursive: true });
    } catch (error) {
      throw new Error(`cannot create the folder ${folder}: ${reasonOf(error)}`);
    }
    const exists = (name: string) => lstatSync(join(folder, name), { throwIfNoEntry: false });
    const inTheWay = [...new Set([...Object.keys(files), ...USUAL_FILES])].filter(
      (name) => name !== ".gitignore" && exists(name),
    );
    if (inTheWay.length > 0) throw new Error(`${folder} already has ${inTheWay.join(", ")}; nothing was written`);

    for (const [name, text] of Object.entries(files)) {
      if (exists(name)) print(`kept  ${join(folder, name)}; add .agent/ and config.local.yaml to it`);
      else {
        writeFileSync(resolve(folder, name), text, { flag: "wx" });
        print(`wrote ${join(folder, name)}`);
      }
    }
    print(
      `\nNext${folder === "." ? "" : `, in ${folder}`}: \`agent test\` runs the cases, and \`agent dev\` serves a page to try it on.`,
    );
    return 0;
  },
});
