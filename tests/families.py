"""Check matrices of families that no setting was chosen for."""

import itertools

import numpy as np


def cyclic(length, generator):
    """The generator polynomial is given by its bits. The checks are the shifts of (x^n + 1) / g, reversed."""
    rest, quotient, degree = 1 << length | 1, 0, generator.bit_length() - 1
    while rest:
        shift = rest.bit_length() - 1 - degree
        rest, quotient = rest ^ generator << shift, quotient | 1 << shift
    row = [quotient >> k & 1 for k in reversed(range(length))]
    return np.array([np.roll(row, k) for k in range(degree)])


def bch(bits, correctable, primitive):
    powers = [1]
    while len(powers) < 2**bits - 1:
        powers.append(min(2 * powers[-1], 2 * powers[-1] ^ primitive))
    powers, places = np.array(powers), np.arange(len(powers))
    return np.array(
        [powers[j * places % len(powers)] >> b & 1 for j in range(1, 2 * correctable, 2) for b in range(bits)]
    )


def reed_muller(order, bits):
    """The checks are the polynomials of up to that order."""
    points = np.arange(2**bits) >> np.arange(bits)[:, None] & 1
    terms = (term for k in range(order + 1) for term in itertools.combinations(range(bits), k))
    return np.array([points[list(term)].prod(axis=0) for term in terms])


def steane_twice():
    hamming = reed_muller(1, 3)[1:, 1:]
    return np.vstack([np.kron(np.eye(7, dtype=int), hamming), np.kron(hamming, np.ones((1, 7), int))])


def systematic(matrix):
    """The same code in reduced row echelon form, where each check has a column to itself."""
    matrix, rank = matrix.copy(), 0
    for column in range(matrix.shape[1]):
        if len(rows := rank + np.flatnonzero(matrix[rank:, column])):
            matrix[[rank, rows[0]]] = matrix[[rows[0], rank]]
            matrix[(matrix[:, column] == 1) & (np.arange(len(matrix)) != rank)] ^= matrix[rank]
            rank += 1
    return matrix[:rank]


def loops_of_3d_toric(size):
    """The checks whose syndromes are loops, and the logical operators."""
    same, zero = np.eye(size, dtype=int), np.zeros((size**3, size**3), int)

    def along(axis, there, elsewhere):
        a, b, c = (there if k == axis else elsewhere for k in range(3))
        return np.kron(np.kron(a, b), c)

    x, y, z = (along(axis, same + np.roll(same, 1, 1), same) for axis in range(3))
    lines = [np.kron(np.eye(3, dtype=int)[axis], along(axis, np.ones(size, int), same[0])) for axis in range(3)]
    return np.block([[y, x, zero], [z, zero, x], [zero, z, y]]), np.array(lines)


def flips_of(random, length, weights):
    return np.array([random.permutation(length) < weight for weight in weights], int)


# Each with the number of flips, up to four, that it corrects.
DENSE = {
    "Golay": (lambda: cyclic(23, 0o5343), 3),
    "quadratic residue": (lambda: cyclic(47, 0o43073357), 4),
    "BCH 63": (lambda: bch(6, 4, 0o103), 4),
    "BCH 255": (lambda: bch(8, 4, 0o435), 4),
    "Reed-Muller 64": (lambda: reed_muller(2, 6), 3),
    "Reed-Muller 128": (lambda: reed_muller(3, 7), 4),
    "Steane twice": (steane_twice, 4),
}
