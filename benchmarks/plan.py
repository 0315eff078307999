"""Which decoder gets how many shots of which problem. Each gets the first so many, and gds-ensemble the most."""

from problems import surface
from runners import (
    AMBP,
    BEST,
    CHROMOBIUS,
    CORRELATED,
    DEFAULT,
    FAST,
    LSD,
    MATCHING,
    ONE_BASIS,
    ONE_BY_ONE,
    OSD,
    RELAY,
    TESSERACT,
    WINDOWS,
)


def each(shots, *names):
    return dict.fromkeys([DEFAULT, *names], shots)


FAMILIES = {
    "Surface d=7, SI1000": each(600_000, FAST, MATCHING, CORRELATED) | {BEST: 200_000, AMBP: 16_000},
    "Colour d=7, SI1000": each(120_000, FAST, CHROMOBIUS) | {BEST: 24_000},
    "Toric L=8, phenomenological 3%": each(80_000, FAST, MATCHING, CORRELATED)
    | {BEST: 32_000, AMBP: 32_000, TESSERACT: 8000},
    "Bicycle 72, SI1000 0.3%": each(16_000, FAST)
    | {BEST: 3200, RELAY: 480, RELAY + ONE_BASIS: 2400, OSD + ONE_BASIS: 2400},
    "Bicycle 72, phenomenological 3%": each(48_000, FAST, AMBP)
    | {BEST: 12_000, RELAY: 8000, OSD: 12_000, LSD: 12_000, TESSERACT: 4000},
    "[[144,12,12]], bit flips 5%": each(40_000, FAST, BEST, AMBP, ONE_BY_ONE, RELAY, OSD, LSD) | {TESSERACT: 16_000},
    "Transversal CX d=3": each(160_000, FAST, BEST, AMBP) | {OSD: 4000, TESSERACT: 32_000},
    "Lattice surgery d=3": each(96_000, FAST, BEST, MATCHING, CORRELATED) | {AMBP: 40_000, TESSERACT: 16_000},
    "Honeycomb 6x9": each(80_000, FAST, MATCHING, CORRELATED) | {BEST: 40_000, TESSERACT: 5600},
}
# These, and two of the families, have published counts.
LEAGUE = {
    "Surface d=5, SI1000": each(320_000) | {BEST: 160_000},
    "Surface d=7, SI1000": FAMILIES["Surface d=7, SI1000"],
    "Surface d=9, SI1000": each(560_000) | {BEST: 160_000},
    "Surface d=9, SI1000, Z": each(560_000) | {BEST: 160_000},
    "Surface d=11, SI1000": each(880_000),
    "Surface d=11, SI1000, Z": each(880_000),
    "Colour d=5, SI1000": each(120_000) | {BEST: 48_000},
    "Colour d=7, SI1000": FAMILIES["Colour d=7, SI1000"],
    "Colour d=9, SI1000": each(80_000) | {BEST: 16_000},
    "Colour d=11, SI1000": each(48_000),
    "Bicycle 72, SI1000": each(80_000) | {BEST: 12_000},
}
GROSS = {
    "Bicycle 144, SI1000 0.3%, Z": each(18_000),
    "Bicycle 144, SI1000 0.4%, Z": each(3200),
    "Bicycle 144, uniform 0.4%, Z": each(24_000),
    "Bicycle 144, uniform 0.5%, Z": each(12_000),
}
LOW_NOISE = {
    surface(5, 0.001): each(6_400_000, CORRELATED),
    surface(7, 0.001): each(8_000_000, CORRELATED),
    surface(11, 0.003): each(640_000, CORRELATED),
    "Transversal CX d=7": each(160_000),
    # These are only timed, since sampling would see no errors.
    **{surface(*point): each(0, CORRELATED) for point in [(11, 0.001), (17, 0.001), (25, 0.001), (25, 0.0001)]},
    "Transversal CX d=11": each(0),
}
MATRICES = {
    "[[144,12,12]], bit flips 1%": each(80_000, ONE_BY_ONE, OSD, LSD),
    "[[400,16,6]], bit flips 1%": each(80_000, ONE_BY_ONE, OSD, LSD),
    "[[400,16,6]], bit flips 5%": each(12_000, ONE_BY_ONE, OSD, LSD),
}
MEMORIES = {
    "Surface d=5, 0.3%, 40 rounds": each(40_000, WINDOWS),
    "Colour d=5, SI1000, long": each(8000, WINDOWS),
    "Honeycomb 6x9, long": each(12_000, WINDOWS),
    "Bicycle 72, phenomenological 2%, 40 rounds": each(12_000, WINDOWS),
}
FLOOR = {
    "Surface d=7, alone": each(8192, FAST, BEST, CORRELATED),
    "Surface d=11, alone": each(4096, FAST, BEST, CORRELATED),
    "Colour d=7, alone": each(8192, FAST, BEST, CHROMOBIUS),
    "Colour d=9, alone": each(4096, FAST, BEST, CHROMOBIUS),
    "Surface d=7, amid noise": each(8192, FAST, BEST, CORRELATED),
    "Surface d=11, amid noise": each(2048, FAST, BEST, CORRELATED),
    "Colour d=7, amid noise": each(2048, FAST, BEST, CHROMOBIUS),
}
# The direct samples that the estimates of rare_events.py are checked against.
RARE = {
    "Bicycle 72, SI1000 0.04%": each(4_000_000),
    surface(5, 0.0005): each(16_000_000, MATCHING),
}

COUNTED = FAMILIES | LEAGUE | GROSS | LOW_NOISE | MATRICES | MEMORIES | FLOOR | RARE
TIMED = {problem: [DEFAULT] for problem in LEAGUE | GROSS} | FAMILIES | LOW_NOISE | MATRICES
