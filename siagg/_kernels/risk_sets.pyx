"""Sums over risk sets and matched sets.

The event times of all strata are numbered in one run, and `opens` marks each stratum's first. A row is at risk at the
numbers from its `start` up to, but not including, its `stop`; if it has an event, that is at the last of them.
"""

from libc.math cimport exp, fmax, log
from libc.stdint cimport uint8_t

import numpy as np

# Within a matched set, odds further than this below the highest count as this far, on the log scale.
cdef double LOWEST = -30

include "prefetch.pxi"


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
            if i + AHEAD < values.shape[0] and stop[i + AHEAD]:
                prefetch_row(&everyone[stop[i + AHEAD] - 1, 0], width)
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


def squared_means(
    const double[:, ::1] values, const double[::1] factor, const int[::1] joining, const int[::1] joins_from,
    const int[::1] leaving, const int[::1] leaves_from, const uint8_t[::1] event, const uint8_t[::1] opens,
    const double[:, ::1] weights,
):
    """With E and D the two sums of `at_risk`: the total over the times of a E E' - b (E D' + D E') + c D D'.

    `weights` has a, b and c for each time. It goes back in time and holds only the current sums. At the time t,
    `joining` lists from `joins_from[t]` the rows that stop there, and `leaving` likewise those that start there.
    """
    cdef Py_ssize_t width = values.shape[1], i, j, k, t
    result = np.zeros((width, width))
    cdef double[:, ::1] out = result
    cdef double[::1] everyone = np.zeros(width), dying = np.zeros(width)
    cdef double value, own
    cdef bint tied
    with nogil:
        for t in range(opens.shape[0] - 1, -1, -1):
            tied = weights[t, 1] != 0
            for j in range(width if tied else 0):
                dying[j] = 0
            for k in range(joins_from[t + 1] - 1, joins_from[t] - 1, -1):
                if k >= AHEAD:
                    prefetch_row(&values[joining[k - AHEAD], 0], width)
                    prefetch(&factor[joining[k - AHEAD]])
                i = joining[k]
                for j in range(width):
                    everyone[j] += values[i, j] * factor[i]
                for j in range(width if tied and event[i] else 0):
                    dying[j] += values[i, j] * factor[i]
            for j in range(width):
                value = weights[t, 0] * everyone[j] - weights[t, 1] * dying[j]
                for k in range(j + 1):
                    out[j, k] += value * everyone[k]
                own = weights[t, 2] * dying[j] - weights[t, 1] * everyone[j]
                for k in range(j + 1 if tied else 0):
                    out[j, k] += own * dying[k]
            for k in range(leaves_from[t], leaves_from[t + 1]):
                for j in range(width):
                    everyone[j] -= values[leaving[k], j] * factor[leaving[k]]
            for j in range(width if opens[t] else 0):
                everyone[j] = 0
    return result + np.tril(result, -1).T


def lived_means(
    const double[:, ::1] everyone, const double[:, ::1] dying, const double[::1] factor, const int[::1] joining,
    const int[::1] joins_from, const int[::1] leaving, const int[::1] leaves_from, const uint8_t[::1] event,
    const uint8_t[::1] opens, const double[:, ::1] weights,
):
    """For each row: its factor times the sum of a E - b D over its times at risk. An event is spared b E - c D.

    And for each event, that less d E - e D at its own time. `weights` has a to e. The lists are `squared_means`'.
    """
    cdef Py_ssize_t width = everyone.shape[1], i, j, k, t
    first, second = np.zeros((factor.shape[0], width)), np.zeros((factor.shape[0], width))
    cdef double[:, ::1] means = first, shift = second
    cdef double[::1] running = np.zeros(width), spared = np.empty(width), own = np.empty(width)
    cdef double gone
    with nogil:
        for t in range(opens.shape[0]):
            for k in range(leaves_from[t], leaves_from[t + 1]):
                for j in range(width):
                    means[leaving[k], j] = -running[j]
            for j in range(width):
                gone = dying[t, j] if weights[t, 1] != 0 else 0
                running[j] = (0 if opens[t] else running[j]) + weights[t, 0] * everyone[t, j] - weights[t, 1] * gone
                spared[j] = weights[t, 1] * everyone[t, j] - weights[t, 2] * gone
                own[j] = weights[t, 3] * everyone[t, j] - weights[t, 4] * gone
            for k in range(joins_from[t], joins_from[t + 1]):
                if k + AHEAD < joining.shape[0]:
                    prefetch_row(&means[joining[k + AHEAD], 0], width)
                    prefetch_row(&shift[joining[k + AHEAD], 0], width)
                    prefetch(&factor[joining[k + AHEAD]])
                i = joining[k]
                for j in range(width):
                    means[i, j] = (means[i, j] + running[j] - event[i] * spared[j]) * factor[i]
                    shift[i, j] = event[i] * (means[i, j] - own[j])
    return first, second


def totals_at_risk(
    const double[::1] risk, const double[::1] prior, const int[::1] start, const int[::1] stop,
    const uint8_t[::1] event, const uint8_t[::1] opens,
):
    """A row for each time: the risk of all who are at risk, and the risk and the prior weight of its events."""
    result = np.zeros((opens.shape[0], 3))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, t
    with nogil:
        for i in range(risk.shape[0]):
            if i + AHEAD < risk.shape[0] and stop[i + AHEAD]:
                prefetch(&out[stop[i + AHEAD] - 1, 0])
            if start[i] < stop[i]:
                out[stop[i] - 1, 0] += risk[i]
                out[stop[i] - 1, 1] += risk[i] * event[i]
                out[stop[i] - 1, 2] += prior[i] * event[i]
                if not opens[start[i]]:
                    out[start[i] - 1, 0] -= risk[i]
        for t in range(opens.shape[0] - 1, 0, -1):
            out[t - 1, 0] += 0 if opens[t] else out[t, 0]
    return result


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
            if i + AHEAD < out.shape[0] and stop[i + AHEAD]:
                prefetch(&running[stop[i + AHEAD] - 1, 0])
                prefetch(&spared[stop[i + AHEAD] - 1, 0])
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
