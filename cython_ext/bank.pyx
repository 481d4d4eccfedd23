"""The matched-filter bank: filter with a small basis, mix into templates, keep the best."""

from libc.math cimport INFINITY

include "dispatch.pxi"

# Outputs are computed a tile at a time. Every lane does the same sums in the same order, so a
# sample's result does not depend on where a block of the stream happened to start.
cdef enum:
    LANES = 64

TILE = LANES


cdef kernel filter_tile(
    const float* signal, const float* basis, Py_ssize_t rank, Py_ssize_t taps, float* filtered
) noexcept nogil:
    cdef float total[LANES]
    cdef float weight
    cdef Py_ssize_t row, tap, lane
    for row in range(rank):
        for lane in range(LANES):
            total[lane] = 0
        for tap in range(taps):
            weight = basis[row * taps + tap]
            for lane in range(LANES):
                total[lane] += weight * signal[tap + lane]
        for lane in range(LANES):
            filtered[row * LANES + lane] = total[lane]


cdef kernel score_tile(
    const float* filtered,
    const float* mix,
    Py_ssize_t templates,
    Py_ssize_t group,
    Py_ssize_t rank,
    float* best_score,
    int* best_template,
) noexcept nogil:
    cdef float total[LANES]
    cdef float score[LANES]
    cdef float best[LANES]
    cdef int winner[LANES]
    cdef float weight
    cdef Py_ssize_t member, row, lane
    cdef int template
    for lane in range(LANES):
        best[lane] = -INFINITY
        winner[lane] = 0
    for template in range(templates):
        for lane in range(LANES):
            score[lane] = 0
        for member in range(group):
            for lane in range(LANES):
                total[lane] = 0
            for row in range(rank):
                weight = mix[(template * group + member) * rank + row]
                for lane in range(LANES):
                    total[lane] += weight * filtered[row * LANES + lane]
            if group == 1:
                for lane in range(LANES):
                    score[lane] = total[lane]
            else:
                for lane in range(LANES):
                    score[lane] += total[lane] * total[lane]
        for lane in range(LANES):
            winner[lane] = template if score[lane] > best[lane] else winner[lane]
        for lane in range(LANES):
            best[lane] = score[lane] if score[lane] > best[lane] else best[lane]
    for lane in range(LANES):
        best_score[lane] = best[lane]
        best_template[lane] = winner[lane]


def scan(
    const float[::1] signal,
    const float[:, ::1] basis,
    const float[:, :, ::1] mix,
    float[:, ::1] scratch,
    float[::1] best_score,
    int[::1] best_template,
):
    """Fill `best_score` and `best_template`, whose length is a multiple of TILE.

    `mix` is (templates, filters in each, rank). A template of one filter scores that filter's
    output; a template of several scores the sum of their squares. `scratch` is (rank, TILE).
    """
    cdef Py_ssize_t rank = basis.shape[0], taps = basis.shape[1], count = best_score.shape[0]
    cdef Py_ssize_t tile
    if (
        min(rank, taps, mix.shape[0], mix.shape[1]) == 0
        or mix.shape[2] != rank
        or scratch.shape[0] != rank
        or scratch.shape[1] != LANES
        or count % LANES
        or best_template.shape[0] != count
        or signal.shape[0] < count + taps - 1
    ):
        raise ValueError("the shapes of the bank's arrays do not agree")
    with nogil:
        for tile in range(count // LANES):
            filter_tile(&signal[tile * LANES], &basis[0, 0], rank, taps, &scratch[0, 0])
            score_tile(
                &scratch[0, 0],
                &mix[0, 0, 0],
                mix.shape[0],
                mix.shape[1],
                rank,
                &best_score[tile * LANES],
                &best_template[tile * LANES],
            )


cdef kernel match_tiles(
    const float* mix, Py_ssize_t tiles, Py_ssize_t rank, const float* weights, float* best,
    int* winner,
) noexcept nogil:
    cdef float total[LANES]
    cdef float most[LANES]
    cdef int where[LANES]
    cdef Py_ssize_t row, lane
    cdef int tile
    for lane in range(LANES):
        most[lane], where[lane] = -INFINITY, 0
    for tile in range(tiles):
        for lane in range(LANES):
            total[lane] = 0
        for row in range(rank):
            for lane in range(LANES):
                total[lane] += weights[row] * mix[(tile * rank + row) * LANES + lane]
        for lane in range(LANES):
            where[lane] = tile if total[lane] > most[lane] else where[lane]
        for lane in range(LANES):
            most[lane] = total[lane] if total[lane] > most[lane] else most[lane]
    for lane in range(LANES):
        if most[lane] > best[0]:
            best[0], winner[0] = most[lane], where[lane] * LANES + lane


def best_match(const float[:, :, ::1] mix, const float[::1] weights):
    """The highest score, and its template. `mix` is (tiles, rank, TILE)."""
    cdef float best = -INFINITY
    cdef int winner = 0
    if min(mix.shape[0], mix.shape[1]) == 0 or mix.shape[1] != weights.shape[0] or mix.shape[2] != LANES:
        raise ValueError("the shapes of the library's arrays do not agree")
    with nogil:
        match_tiles(&mix[0, 0, 0], mix.shape[0], mix.shape[1], &weights[0], &best, &winner)
    return best, winner
