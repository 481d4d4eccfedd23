"""Every findfix app, by program name."""

from findfix.apps.mag_classify import MagClassify
from findfix.apps.mag_detect import MagDetect
from findfix.apps.mfam import Mfam
from findfix.apps.py_behaviors import PyBehaviors
from findfix.apps.remus_recon import RemusRecon
from findfix.apps.sim_mfam import SimMfam
from findfix.apps.sim_remus import SimRemus
from findfix.moos.app import AppClass

_CLASSES: tuple[AppClass, ...] = (
    *(PyBehaviors, RemusRecon, Mfam, MagDetect, MagClassify),
    *(SimRemus, SimMfam),
)
APPS = {app.program: app for app in _CLASSES}
