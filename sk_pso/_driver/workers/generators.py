"""Independent draws from the copies of a random generator.

Every worker gets a copy of the generators that a task holds, and those copies would all draw the
same numbers. So each is given a new seed before each call, made from its state in the user's
process and from the number of the call. The draws then do not depend on which worker makes them.
"""

import hashlib
import pickle
import random
from typing import Any

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

KINDS = Generator, BitGenerator, RandomState, SeedSequence, random.Random
# The generators behind the functions of `numpy.random` and of `random`.
GLOBAL: Any = [function.__self__ for function in (np.random.random, random.random)]  # type: ignore


def global_generator(index: int) -> Any:
    return GLOBAL[index]


def state_of(generator: Any) -> bytes:
    """Return a hash of the generator's state, which is the same for a copy in another process."""
    generator = getattr(generator, "bit_generator", generator)
    if isinstance(generator, RandomState):
        state: Any = generator.get_state(legacy=False)
    else:
        state = generator.getstate() if isinstance(generator, random.Random) else generator.state
    return hashlib.sha256(pickle.dumps(state)).digest()


def reseed(generator: Any, state: bytes, number: int) -> None:
    """Give `generator` a seed that follows from a result of `state_of`, and from a `number`."""
    seed = int.from_bytes(digest := hashlib.sha256(b"%s %d" % (state, number)).digest())
    if isinstance(generator := getattr(generator, "bit_generator", generator), BitGenerator):
        generator.state = type(generator)(seed).state
    elif isinstance(generator, RandomState):
        try:
            generator.seed(np.frombuffer(digest, np.uint32))
        except TypeError:  # that quick way works only with the default kind of bit generator
            kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
            generator.set_state(kind(seed).state)
    elif isinstance(generator, SeedSequence):  # only the children that it spawns must change
        arguments: Any = {**generator.state, "n_children_spawned": seed % 2**31}
        SeedSequence.__init__(generator, **arguments)
    else:
        generator.seed(seed)
