"""The kernels on graphs, with dense matrices. A factor is (W, variances), for x = u + Wx."""

import numpy as np
from scipy.sparse.csgraph import shortest_path


def adjacency(size, pairs, weights):
    matrix = np.zeros((size, size))
    matrix[pairs[:, 0], pairs[:, 1]] = weights
    return matrix + matrix.T


def laplacian(size, pairs, weights, ground):
    matrix = adjacency(size, pairs, weights)
    return np.diag(matrix.sum(axis=1) + ground) - matrix


def basis(W):
    return np.linalg.inv(np.eye(len(W)) - W)


def eliminate(links, ground, probes):
    """The approximate factor. A node's degree counts each link that was added to it."""
    n, links, pulls = len(links), links.copy(), probes.T / np.sqrt(len(probes))
    W, variances, held, draw = 0 * links, np.zeros(n), np.full(n, ground), 0.0
    counts = (links > 0).astype(int)
    queues, queued = [[] for _ in range(64)], {}

    def enqueue(j):
        if queued.get(j) != (degree := min(counts[j].sum(), 63)):
            queued[j] = degree
            queues[degree].append(j)

    for i in range(n):
        enqueue(i)
    while queued:
        degree = next(k for k, queue in enumerate(queues) if queue)
        if queued.get(i := queues[degree].pop(0)) != degree:
            continue
        del queued[i]
        own, links[i], links[:, i], counts[:, i] = links[i].copy(), 0, 0, 0
        near = np.flatnonzero(own)[np.argsort(own[own > 0], kind="stable")]
        seen = pulls[i] @ pulls[i]
        pivot = own.sum() + seen + held[i]
        for k, a in enumerate(near[:-1]):
            draw, heavier = (draw + (5**0.5 - 1) / 2) % 1, np.cumsum(own[near[k + 1 :]])
            b = near[k + 1 + np.searchsorted(heavier, draw * heavier[-1], "right")]
            links[[a, b], [b, a]] += own[a] * heavier[-1] / pivot
            counts[[a, b], [b, a]] += 1
        W[i], variances[i] = own / pivot, 1 / pivot
        held += W[i] * (held[i] + seen * (seen + held[i]) / pivot)
        pulls += np.outer(W[i], pulls[i])
        for j in near:
            enqueue(j)
    return W, variances


def matern(r):
    return (1 + r + r**2 / 3) * np.exp(-r)


def hierarchy(points, pairs, length):
    """W, the scales and the order, for too few points to be searched on coarser graphs."""
    n = len(points)
    links = adjacency(n, pairs, np.linalg.norm(np.subtract(*points[pairs.T]), axis=1))
    paths, order = shortest_path(links), []
    W, scales, gaps = np.zeros((n, n)), np.full(n, np.inf), np.full(n, np.inf)
    for _ in range(n):
        i = n - 1 - gaps[::-1].argmax()
        near = [j for j in sorted(order, key=lambda j: paths[i, j]) if paths[i, j] < np.inf][:48]
        if near:
            reach, direct = min(length, 30 * gaps[i]), points[near] - points[i]
            around = (paths[i, near] - 4 * links[i].max()) / 2 / np.linalg.norm(direct, axis=1)
            places = direct * np.maximum(around, 1)[:, None] / reach
            kernel = matern(np.linalg.norm(places[:, None] - places, axis=2))
            ones = np.ones((len(near), 1))
            system = np.block([[kernel + 1e-13 * np.eye(len(near)), ones], [ones.T, 0]])
            right = np.r_[matern(np.linalg.norm(places, axis=1)), 1]
            solved = np.linalg.solve(system, right)
            W[i, near], scales[i] = solved[:-1], reach * (1 - solved @ right) ** 0.2
        order.append(i)
        gaps = np.minimum(gaps, paths[i])
    return W, scales, order


def relaxation(W, order, precisions, probes):
    """The approximate inverse, in the modes of the hierarchy."""
    pulls, held = probes.T / np.sqrt(len(probes)), np.zeros(len(W))
    follows, pivots = np.zeros(len(W)), np.zeros(len(W))
    for i in order[::-1]:
        data = pulls[i] @ pulls[i] + held[i]
        pivots[i], follows[i] = precisions[i] + data, precisions[i] / (precisions[i] + data)
        held += W[i] ** 2 * follows[i] * ((1 - follows[i]) * data + follows[i] * held[i])
        pulls += follows[i] * np.outer(W[i], pulls[i])
    root = (np.eye(len(W)) - W) @ basis(follows[:, None] * W)
    return root / pivots @ root.T
