"""Random streams keyed by purpose and replicate, so that no result depends on chunking, cores or order."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    BOOTSTRAP = 1
    BAND = 2
    SIMULATION = 3


def stream(seed: int, purpose: Purpose, *keys: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *keys)))
