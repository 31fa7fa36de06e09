"""Sums over risk sets and matched sets.

The event times of all strata are numbered in one run, and `opens` marks each stratum's first. A row is at risk at the
numbers from its `start` up to, but not including, its `stop`; if it has an event, that is at the last of them.
"""

from libc.math cimport exp, fmax, log
from libc.stdint cimport uint8_t

import numpy as np

# Within a matched set, odds further than this below the highest count as this far, on the log scale.
cdef double LOWEST = -30


def at_risk(
    const double[:, :] values, const double[::1] factor, const int[::1] start, const int[::1] stop,
    const uint8_t[::1] event, const uint8_t[::1] opens,
):
    """At each event time, the sums of factor * values over the rows at risk, and over those that have the event."""
    cdef Py_ssize_t times = opens.shape[0], width = values.shape[1], i, j, t
    first, second = np.zeros((times, width)), np.zeros((times, width))
    cdef double[:, ::1] everyone = first, dying = second
    cdef double value
    with nogil:
        for i in range(values.shape[0]):
            for j in range(width if start[i] < stop[i] else 0):
                value = values[i, j] * factor[i]
                everyone[stop[i] - 1, j] += value
                if event[i]:
                    dying[stop[i] - 1, j] += value
                if not opens[start[i]]:
                    everyone[start[i] - 1, j] -= value
        for t in range(times - 1, 0, -1):
            for j in range(0 if opens[t] else width):
                everyone[t - 1, j] += everyone[t, j]
    return first, second


def running_sums(const double[:, :] values, const uint8_t[::1] opens):
    """Over the event times so far, within each stratum."""
    result = np.array(values, order="C")
    cdef double[:, ::1] out = result
    cdef Py_ssize_t j, t
    with nogil:
        for t in range(1, out.shape[0]):
            for j in range(0 if opens[t] else out.shape[1]):
                out[t, j] += out[t - 1, j]
    return result


def lived_through(
    const double[:, :] running, const double[:, :] spared, const int[::1] start, const int[::1] stop,
    const uint8_t[::1] event, const uint8_t[::1] opens,
):
    """Each row's part of some `running_sums`. An event is `spared` some of its own time's."""
    result = np.zeros((start.shape[0], running.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(out.shape[0]):
            for j in range(out.shape[1] if start[i] < stop[i] else 0):
                out[i, j] = running[stop[i] - 1, j] - (0 if opens[start[i]] else running[start[i] - 1, j])
                if event[i]:
                    out[i, j] -= spared[stop[i] - 1, j]
    return result


def pairs_in_order(
    const Py_ssize_t[::1] rows, const signed char[::1] moves, const Py_ssize_t[::1] rank, const double[::1] weight
):
    """The weights of the pairs in which an event ranks below, with and above a row at risk.

    In turn, each of `rows` joins those at risk (a move of 1), leaves them (-1), or is compared with them (0).
    """
    cdef double[::1] tree = np.zeros(rank.shape[0] + 2)  # Fenwick's, of the weights at risk by rank
    cdef double below = 0, tied = 0, above = 0, total = 0, lower, not_higher
    cdef Py_ssize_t k, i, node
    with nogil:
        for k in range(rows.shape[0]):
            i = rows[k]
            if moves[k] == 0:
                lower, not_higher = weight_up_to(tree, rank[i]), weight_up_to(tree, rank[i] + 1)
                above += weight[i] * lower
                tied += weight[i] * (not_higher - lower)
                below += weight[i] * (total - not_higher)
                continue
            total += moves[k] * weight[i]
            node = rank[i] + 1
            while node < tree.shape[0]:
                tree[node] += moves[k] * weight[i]
                node += node & -node
    return below, tied, above


cdef inline double weight_up_to(const double[::1] tree, Py_ssize_t node) noexcept nogil:
    cdef double total = 0
    while node:
        total += tree[node]
        node -= node & -node
    return total


def given_cases(const double[::1] eta, const Py_ssize_t[::1] edges, const Py_ssize_t[::1] cases):
    """Each row's log odds of being a case, given its set's number of them; and each set's log normaliser.

    A set's rows lie between two `edges`, and it has both cases and controls. The normaliser sums, over every choice of
    that many rows, the product of their odds. It is built up a row at a time, from both ends.
    """
    sizes = np.diff(edges)
    first, second = np.empty(eta.shape[0]), np.empty(cases.shape[0])
    cdef double[::1] log_odds = first, log_total = second, odds = np.empty(sizes.max(initial=0))
    cdef double[::1] after = np.empty(np.max(cases, initial=0) + 1)
    cdef double[::1] before = np.empty(((sizes + 1) * (np.asarray(cases) + 1)).max(initial=0))
    cdef Py_ssize_t s, i, j, size, m, width
    cdef double highest, among, outside
    with nogil:
        for s in range(cases.shape[0]):
            size, m, width, highest = edges[s + 1] - edges[s], cases[s], cases[s] + 1, eta[edges[s]]
            for i in range(size):
                highest = fmax(highest, eta[edges[s] + i])
            for j in range(width):
                before[j] = after[j] = j == 0
            for i in range(size):  # before[i * width + j] chooses j of the first i rows
                odds[i] = exp(fmax(eta[edges[s] + i] - highest, LOWEST))
                before[(i + 1) * width] = 1
                for j in range(1, width):
                    before[(i + 1) * width + j] = before[i * width + j] + odds[i] * before[i * width + j - 1]
            log_total[s] = log(fmax(before[size * width + m], 1e-300)) + m * highest
            for i in range(size - 1, -1, -1):
                among, outside = 0, before[i * width + m]
                for j in range(m):
                    among += before[i * width + j] * after[m - 1 - j]
                    outside += before[i * width + j] * after[m - j]
                log_odds[edges[s] + i] = log(fmax(odds[i] * among, 1e-300) / fmax(outside, 1e-300))
                for j in range(m, 0, -1):
                    after[j] += odds[i] * after[j - 1]
    return first, second
