"""Keeps the import paths of released modules that have since moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "findfix.alog": "findfix.files.alog",
    "findfix.apps.registry": "findfix.moos.registry",
    "findfix.arrays": "findfix.numerics.arrays",
    "findfix.cells": "findfix.files.cells",
    "findfix.geodesy": "findfix.geo.geodesy",
    "findfix.geometry": "findfix.geo.geometry",
    "findfix.magnetics.anderson": "findfix.magnetics.detection.anderson",
    "findfix.magnetics.bank": "findfix.magnetics.detection.bank",
    "findfix.magnetics.calibration": "findfix.magnetics.placing.calibration",
    "findfix.magnetics.classifier": "findfix.magnetics.seabed.model",
    "findfix.magnetics.debris": "findfix.magnetics.seabed.moves",
    "findfix.magnetics.detector": "findfix.magnetics.detection.detector",
    "findfix.magnetics.edge_fit": "findfix.magnetics.cleaning.edge_fit",
    "findfix.magnetics.fit": "findfix.magnetics.seabed.fit",
    "findfix.magnetics.frontend": "findfix.magnetics.cleaning.frontend",
    "findfix.magnetics.gaps": "findfix.magnetics.cleaning.gaps",
    "findfix.magnetics.gating": "findfix.magnetics.placing.gating",
    "findfix.magnetics.gradient": "findfix.survey.gradient",
    "findfix.magnetics.grid_search": "findfix.magnetics.seabed.moves",
    "findfix.magnetics.heading_error": "findfix.magnetics.placing.heading_error",
    "findfix.magnetics.library": "findfix.magnetics.seabed.moves",
    "findfix.magnetics.lines": "findfix.magnetics.seabed.spines",
    "findfix.magnetics.locate": "findfix.magnetics.seabed.settings",
    "findfix.magnetics.noise": "findfix.magnetics.background.noise",
    "findfix.magnetics.scanner": "findfix.magnetics.detection.scanner",
    "findfix.magnetics.snapshot": "findfix.magnetics.seabed.patch",
    "findfix.magnetics.steps": "findfix.magnetics.cleaning.steps",
    "findfix.magnetics.stream": "findfix.magnetics.cleaning.stream",
    "findfix.magnetics.templates": "findfix.magnetics.detection.templates",
    "findfix.messages.sim": "findfix.sim.messages",
    "findfix.moos.message": "findfix.messages.message",
    "findfix.particles": "findfix.numerics.particles",
    "findfix.saved_state": "findfix.files.saved_state",
    "findfix.survey.lag": "findfix.magnetics.seabed.learning",
    "findfix.table": "findfix.files.table",
    "findfix.text": "findfix.files.text",
}


class Aliases:
    """A finder and loader. The old name gives the very same module, so classes stay one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a stand-in, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
