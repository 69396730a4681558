"""Network traffic: the most flow for SIZE demands, each with 4 paths over shared links."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

from scripts.bench.case import Case
from scripts.bench.menus import Menus

PATHS = 4


def make(size: int, seed: int, *, nodes: int = 400, integer: bool = False) -> Case:
    """With `integer`, a flow cannot be split."""
    rng = np.random.default_rng(seed)
    links, length = _network(rng, nodes)
    source = rng.integers(nodes, size=size)
    target = (source + rng.integers(1, nodes, size)) % nodes
    mass = rng.lognormal(0, 0.7, nodes)
    demand = np.repeat(mass[source] * mass[target], PATHS)  # the gravity model
    route = _paths(rng, links, length, source, target, nodes)
    capacity = (demand @ route / PATHS).mean() * rng.choice([0.5, 1, 2], len(links))
    usage = sparse.csr_array(sparse.diags_array(demand) @ route)
    return Menus(demand.reshape(size, PATHS), usage, capacity, integer, maximize=True).case()


def _network(rng: np.random.Generator, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """A planar backbone with about 3.6 one-way links for each node, and their lengths."""
    place = rng.random((nodes, 2))
    corners = Delaunay(place).simplices
    pairs = np.unique(np.sort(np.r_[corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=0)
    length = np.linalg.norm(place[pairs[:, 0]] - place[pairs[:, 1]], axis=1)
    tree = csgraph.minimum_spanning_tree(sparse.csr_array((length, pairs.T), (nodes, nodes)))
    kept = (tree.toarray()[tuple(pairs.T)] > 0) | (rng.random(len(pairs)) < 0.4)
    return np.r_[pairs[kept], pairs[kept, ::-1]], np.tile(length[kept], 2)


def _paths(
    rng: np.random.Generator,
    links: np.ndarray,
    length: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    nodes: int,
) -> sparse.csr_array:
    """(demands * PATHS, links): the shortest paths under several random lengths."""
    number = np.zeros((nodes, nodes), int)
    number[tuple(links.T)] = np.arange(len(links))
    paths, used = [], []
    for k in range(PATHS):
        noisy = length * rng.lognormal(0, 0.8 * (k > 0), len(links))
        graph = sparse.csr_array((noisy, links.T), (nodes, nodes))
        before = csgraph.dijkstra(graph, return_predecessors=True)[1]
        going, at = np.arange(len(source)), target
        while len(going):
            step = before[source[going], at]
            paths.append(going * PATHS + k)
            used.append(number[step, at])
            going, at = going[step != source[going]], step[step != source[going]]
    places = np.concatenate(paths), np.concatenate(used)
    return sparse.csr_array((np.ones(len(places[0])), places), (len(source) * PATHS, len(links)))
