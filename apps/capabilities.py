"""What findfix ships, declared as any plug-in's is. A name's module is imported when it is used."""

from findfix.plugins import Capability

VEHICLE = Capability(
    apps={
        "pPyBehaviors": "findfix.apps.py_behaviors:PyBehaviors",
        "pHealth": "findfix.apps.health:HealthMonitor",
        "pOperator": "findfix.apps.shore_operator:Operator",
        "pRemusRecon": "findfix.apps.remus_recon:RemusRecon",
        "uSimRemus": "findfix.apps.sim_remus:SimRemus",
        "uSimBoat": "findfix.apps.sim_boat:SimBoat",
    },
    behaviors={
        "Transit": "findfix.behaviors.transit:Transit",
        "TransitList": "findfix.behaviors.transit_list:TransitList",
        "Rows": "findfix.behaviors.rows:Rows",
        "Circle": "findfix.behaviors.circle:Circle",
        "Loiter": "findfix.behaviors.loiter:Loiter",
        "SurfaceLoiter": "findfix.behaviors.surface_loiter:SurfaceLoiter",
        "TakeFix": "findfix.behaviors.take_fix:TakeFix",
        "Manual": "findfix.behaviors.manual:Manual",
        "Hold": "findfix.behaviors.hold:Hold",
        "Objectives": "findfix.behaviors.objectives:Objectives",
    },
)
MAGNETIC_SEARCH = Capability(
    apps={
        "iMFAM": "findfix.apps.mfam:Mfam",
        "iMagnetometer": "findfix.apps.magnetometer:Magnetometer",
        "pMagDetect": "findfix.apps.mag_detect:MagDetect",
        "pMagClassify": "findfix.apps.mag_classify:MagClassify",
        "uSimMFAM": "findfix.apps.sim_mfam:SimMfam",
        "uSimTowfish": "findfix.apps.sim_towfish:SimTowfish",
    },
    behaviors={
        "Cover": "findfix.behaviors.cover:Cover",
        "Reacquire": "findfix.behaviors.reacquire:Reacquire",
    },
    readers={
        "raw": "findfix.readers.formats:RawLog",
        "alog": "findfix.readers.formats:VehicleLog",
        "g858": "findfix.readers.formats:G858",
        "hypack": "findfix.readers.formats:Hypack",
        "mgd77t": "findfix.readers.formats:Mgd77t",
        "gdf2": "findfix.readers.formats:AsegGdf2",
        "serial": "findfix.readers.formats:Serial",
        "table": "findfix.readers.formats:Delimited",
    },
    sections=["findfix.report.magnetic_run:MagneticRun"],
    estimators=["pMagDetect", "pMagClassify"],
)
TRACKING = Capability(
    apps={
        "pParticleFilterAP": "findfix.apps.particle_filter:ParticleFilter",
        "uSimContact": "findfix.apps.sim_contact:SimContact",
        "uSimRange": "findfix.apps.sim_range:SimRange",
    },
    behaviors={
        "CutRange": "findfix.behaviors.cut_range:CutRange",
        "Inform": "findfix.behaviors.inform:Inform",
        "Localize": "findfix.behaviors.localize:Localize",
        "StandOff": "findfix.behaviors.stand_off:StandOff",
    },
    sections=["findfix.report.tracking_run:TrackingRun"],
    estimators=["pParticleFilterAP"],
)
PLUME = Capability(
    apps={
        "pPlumeMap": "findfix.apps.plume_map:PlumeMap",
        "uSimPlume": "findfix.apps.sim_plume:SimPlume",
    },
    behaviors={"TracePlume": "findfix.behaviors.trace_plume:TracePlume"},
    sections=["findfix.report.plume_run:PlumeRun"],
    estimators=["pPlumeMap"],
)
# pPhaseRx and pUsblNav cannot be replayed: their samples are binary, and an .alog lacks them.
NAVIGATION = Capability(
    apps={
        "pPhaseRx": "findfix.apps.phase_rx:PhaseRx",
        "pPhaseNav": "findfix.apps.phase_nav:PhaseNav",
        "pUsblNav": "findfix.apps.usbl_nav:UsblNav",
        "uSimHydrophone": "findfix.apps.sim_hydrophone:SimHydrophone",
        "uSimNavSensors": "findfix.apps.sim_nav_sensors:SimNavSensors",
        "uSimInertial": "findfix.apps.sim_inertial:SimInertial",
    },
    sections=[
        "findfix.report.navigation_run:NavigationRun",
        "findfix.report.inertial_run:InertialRun",
    ],
    estimators=["pPhaseNav"],
)
TEAMS = Capability(
    apps={
        "pAcommsBridge": "findfix.apps.acomms_bridge:AcommsBridge",
        "pFleetRelay": "findfix.apps.fleet_relay:FleetRelay",
        "pTeamLead": "findfix.apps.team_lead:TeamLead",
        "pInstruments": "findfix.apps.instruments:Instruments",
        "uSimModem": "findfix.apps.sim_modem:SimModem",
    },
    behaviors={
        "Cooperate": "findfix.behaviors.cooperate:Cooperate",
        "Fleet": "findfix.behaviors.fleet:Fleet",
    },
    sections=["findfix.report.team_run:TeamRun"],
)
