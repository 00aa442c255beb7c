// The files and the PATH that a service will have once a plan is installed.
import { join, relative, resolve } from "node:path";
import { realPathOf } from "../runtime/real-path.ts";
import { isLeftOut } from "./copy.ts";
import { type Copy, isHidden, isPublic, isWithin, pathForService } from "./copy-list.ts";
import { dropInsOf, environmentIn } from "./installed.ts";
import type { Plan } from "./plan.ts";
import { systemctl } from "./programs.ts";
import { valuesOf } from "./unit-syntax.ts";

/** With these, a drop-in can show the service files that the unit hides. */
const WIDENING_KEYS = ["ProtectHome", "PrivateTmp", "BindPaths", "BindReadOnlyPaths"];

export class ServiceView {
  /** The folders of its PATH: systemd's own, or those that a drop-in sets. */
  readonly searchPath: readonly string[];
  /** Whether it may see more than this view tells. */
  readonly isWidened: boolean;

  constructor(private readonly plan: Plan) {
    const dropIns = dropInsOf(plan.places);
    const path = environmentIn(dropIns).PATH ?? /^PATH=(.*)/m.exec(systemctl("show-environment"))?.[1];
    this.searchPath = path?.split(":") ?? [];
    this.isWidened = WIDENING_KEYS.some((key) => valuesOf(dropIns, key).length > 0);
  }

  /** Where a file's copy will stand. A file that is in no copied folder stays where it is. */
  placeOf(path: string): string {
    return pathForService(this.plan.copies, path);
  }

  /** Today's path of what the service will find under this name. Undefined if that is hidden from it, or not copied. */
  sourceOf(name: string): string | undefined {
    const { places, copies } = this.plan;
    const path = resolve(places.contract, name);
    if (!isWithin(places.home, path)) return isHidden(path) || isHidden(realPathOf(path)) ? undefined : path;
    const candidates = copies.filter(({ to }) => isWithin(to, path));
    return candidates.map((copy) => copiedSource(copy, path)).find((source) => source !== undefined);
  }

  /** The cause and the remedy, for a name that has no source. */
  whyMissing(name: string): string {
    const { places, copies } = this.plan;
    const path = resolve(places.contract, name);
    if (copies.some(({ to }) => isWithin(to, path)))
      return "It is in, or links into, an entry whose name starts with a dot, and those are not copied; rename that entry";
    if (isWithin(places.home, path)) return "Only the config's folder is copied; move the file into it";
    if (this.placeOf(path) !== path)
      return "The service has a copy at another path; name it first in a list, as in contract: [.venv/bin/python, script]";
    return "The service cannot see home folders or /tmp; put it where every user can read it, such as under /opt";
  }

  /** Any other file is open to the service only through a group or an access list. */
  isSurelyReadable(place: string): boolean {
    return isWithin(this.plan.places.home, place) || isPublic(place);
  }
}

function copiedSource({ from, to }: Copy, place: string): string | undefined {
  const source = join(from, relative(to, place));
  // A link within the folder stays a link, so its target must be copied too.
  const target = relative(realPathOf(from), realPathOf(source));
  const inFolder = [relative(to, place), ...(target.startsWith("../") ? [] : [target])];
  return inFolder.some((path) => isLeftOut(path.split("/")[0] ?? "")) ? undefined : source;
}
