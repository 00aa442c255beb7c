import { dirname, join, relative } from "node:path";
import { ConfigError } from "../config/error.ts";
import { reasonOf } from "../runtime/errors.ts";
import { realPathOf } from "../runtime/real-path.ts";

/**
 * The folder that a daemon was started in, as its user named it. After `cd current`, the system knows only the release
 * that the link led to then. The shell's PWD still has the link.
 */
export class WorkingFolder {
  readonly path: string;
  /** A link that led here at the start, where nothing says whether the user came by it. */
  readonly #likelyLink: string | undefined;

  constructor(pwd: string | undefined) {
    const real = process.cwd();
    const isNamed = !!pwd?.startsWith("/") && realPathOf(pwd) === real;
    this.path = isNamed ? (pwd as string) : real;
    this.#likelyLink = isNamed ? undefined : currentLinkTo(real);
  }

  /** Goes to where that name leads now, so that a reload reads what a restart would. */
  enterAgain(): void {
    const link = this.#likelyLink;
    if (link && realPathOf(link) !== this.path) {
      throw new ConfigError(
        `${link} has moved, and a reload cannot follow it, since this process was given only ${this.path}; ` +
          "restart it, and give --config a full path through the link",
      );
    }
    try {
      process.chdir(this.path);
    } catch (error) {
      throw new ConfigError(`cannot enter the working folder ${this.path}: ${reasonOf(error)}`);
    }
  }
}

/** Deploy tools keep a link named `current` beside the folder of releases. */
function currentLinkTo(folder: string): string | undefined {
  for (let release = folder; release !== dirname(release); release = dirname(release)) {
    const link = [dirname(release), dirname(dirname(release))]
      .map((parent) => join(parent, "current"))
      .find((path) => path !== release && realPathOf(path) === release);
    if (link) return join(link, relative(release, folder));
  }
  return undefined;
}
