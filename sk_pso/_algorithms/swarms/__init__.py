"""The swarms: one module for each paper's swarm, and `differential` for that of `auto_pso`."""

from typing import Any

from .base import Swarm, default_size
from .clpso import CLPSOOptions, CLPSOSwarm
from .differential import LEAST_SIZE, DifferentialSwarm
from .dmpso import DMPSOOptions, DMPSOSwarm
from .inertia import InertiaOptions, InertiaSwarm
from .ivl import IVLOptions, IVLSwarm
from .options import SwarmOptions
from .ssg import SSGOptions, SSGSwarm

_PAPERS = InertiaSwarm, SSGSwarm, CLPSOSwarm, DMPSOSwarm, IVLSwarm
SWARMS: dict[str, type[Swarm[Any]]] = dict(zip(["pso", "ssg", "clpso", "dmpso", "ivl"], _PAPERS))
