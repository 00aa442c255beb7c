// The yaml package searches a whole map for each key, and the whole document for each alias. This does both in one pass.
import { type Alias, isAlias, isCollection, isNode, isPair, isScalar, isSeq, type Node } from "yaml";

/** What a node counts for, in bytes, besides its text. */
const NODE_BYTES = 8;

export interface NodeFault {
  readonly offset: number;
  readonly problem: "duplicate key" | "no anchor" | "inside its anchor";
}

/** Finds keys that are set twice, binds each alias to its anchor, and measures what the aliases add, in bytes. */
export function linkNodes(root: unknown): { faults: NodeFault[]; aliasedBytes: number } {
  const faults: NodeFault[] = [];
  const anchors = new Map<string, Node>();
  const sizes = new Map<Node, number>();
  let aliasedBytes = 0;
  const fault = (node: Node, problem: NodeFault["problem"]) => faults.push({ offset: node.range?.[0] ?? 0, problem });

  const bind = (alias: Alias): number => {
    const target = anchors.get(alias.source);
    const size = target && sizes.get(target);
    if (!target || size === undefined) {
      fault(alias, target ? "inside its anchor" : "no anchor");
      return 0;
    }
    const resolve = alias.resolve.bind(alias);
    // The package keeps its own list of the anchors to search. Here that is the right one alone.
    alias.resolve = (document, context) => {
      if (context) context.aliasResolveCache = [target];
      return resolve(document, context);
    };
    aliasedBytes += size;
    return size;
  };

  const measure = (node: unknown): number => {
    if (isAlias(node)) return bind(node);
    if (isPair(node)) return measure(node.key) + measure(node.value);
    if (!isNode(node)) return 0;
    if (node.anchor) anchors.set(node.anchor, node);
    let size = NODE_BYTES + (isScalar(node) ? (node.source?.length ?? 0) : 0);
    const keys = new Set<unknown>();
    for (const item of isCollection(node) ? node.items : []) {
      size += measure(item);
      if (!isPair(item) || !isScalar(item.key) || isSeq(node)) continue;
      // A number that is kept with all its digits is an object, which cannot be a key.
      if (typeof item.key.value === "object" && item.key.value !== null) item.key.value = item.key.source;
      if (keys.has(item.key.value)) fault(item.key, "duplicate key");
      keys.add(item.key.value);
    }
    if (node.anchor) sizes.set(node, size);
    return size;
  };

  measure(root);
  return { faults, aliasedBytes };
}
