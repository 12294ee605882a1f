// Puts buses on a grid. Each feeder's longest run is one row, and its branches hang below, never crossing.
// The links that close a mesh are not part of that tree, and are drawn over it.

function spanningTree({ buses, links, root }) {
  const linksAt = new Map([...buses.keys()].map((id) => [id, []]));
  for (const link of links) for (const end of [link.from, link.to]) linksAt.get(end).push(link);
  const nodes = new Map([[root, { bus: buses.get(root), column: 0, children: [] }]]);
  for (const [id, parent] of nodes) {
    for (const link of linksAt.get(id)) {
      const other = link.from === id ? link.to : link.from;
      if (nodes.has(other)) continue;
      nodes.set(other, { bus: buses.get(other), column: parent.column + 1, children: [], parent, link });
      parent.children.push(nodes.get(other));
    }
  }
  for (const node of [...nodes.values()].reverse()) {
    node.children.sort((one, other) => other.reach - one.reach);
    node.reach = node.children[0]?.reach ?? node.column;
  }
  return nodes;
}

/** `floors` holds the lowest row taken in each column. Far branches go first, so that near ones pass under them. */
function placeRun(first, floors) {
  const run = [first];
  while (run.at(-1).children.length) run.push(run.at(-1).children[0]);
  const row = 1 + Math.max(...run.map(({ column }) => floors[column] ?? -1));
  for (const node of run) floors[node.column] = node.row = row;
  for (const node of run.reverse()) for (const branch of node.children.slice(1)) placeRun(branch, floors);
}

/** `nodes` maps a bus id to {bus, column, row, parent, link}; `meshLinks` are the links outside the tree. */
export function layOut(network) {
  const nodes = spanningTree(network);
  placeRun(nodes.get(network.root), []);
  const treeLinks = new Set([...nodes.values()].map((node) => node.link));
  return { nodes, meshLinks: network.links.filter((link) => !treeLinks.has(link)) };
}
