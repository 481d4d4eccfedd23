"""Variables that MOOS-IvP itself defines, and the two that start and end our missions."""

from findfix.messages.message import Variable

APPCAST = Variable("APPCAST", "Status, events and warnings.", "proc=pMagDetect!@#iter=12!@#...")
APPCAST_REQ = Variable(
    "APPCAST_REQ", "A viewer asks for appcasts.", "node=all,app=all,duration=3,key=uMAC,thresh=any"
)

NAV_X = Variable("NAV_X", "Metres east of the origin.", "24.1")
NAV_Y = Variable("NAV_Y", "Metres north of the origin.", "-103.5")
NAV_LAT = Variable("NAV_LAT", "Latitude, degrees.", "32.866067")
NAV_LONG = Variable("NAV_LONG", "Longitude, degrees.", "-117.264742")
NAV_DEPTH = Variable("NAV_DEPTH", "Depth, m.", "17.0")
NAV_ALTITUDE = Variable("NAV_ALTITUDE", "Height above the seabed, m; only with bottom lock.", "3.0")
NAV_HEADING = Variable(
    "NAV_HEADING", "Degrees clockwise from north; from our apps, grid north.", "352.4"
)
NAV_SPEED = Variable("NAV_SPEED", "Forward speed, m/s.", "1.5")
NAV_PITCH = Variable("NAV_PITCH", "Pitch in radians, as in MOOS-IvP.", "-0.02")
NAV_ROLL = Variable("NAV_ROLL", "Roll in radians, as in MOOS-IvP.", "0.01")

DESIRED_HEADING = Variable("DESIRED_HEADING", "The helm's heading, degrees.", "352")
DESIRED_SPEED = Variable("DESIRED_SPEED", "The helm's speed, m/s.", "1.5")
DESIRED_DEPTH = Variable("DESIRED_DEPTH", "The helm's depth, m.", "17")
IVPHELM_STATE = Variable("IVPHELM_STATE", "The helm's heartbeat.", "DRIVE")
IVPHELM_ALLSTOP = Variable("IVPHELM_ALLSTOP", "Why the helm has stopped, or clear.", "clear")
IVPHELM_BHV_ACTIVE = Variable(
    "IVPHELM_BHV_ACTIVE", "The behaviours with an opinion.", "survey,hold"
)
MOOS_MANUAL_OVERRIDE = Variable("MOOS_MANUAL_OVERRIDE", "false lets the helm drive.", "false")

NODE_REPORT = Variable("NODE_REPORT", "A vehicle's or contact's state.", "NAME=remus,X=24,Y=-103")
NODE_REPORT_LOCAL = Variable("NODE_REPORT_LOCAL", "Our own state.", "NAME=remus,X=24,Y=-103")

VIEW_POINT = Variable("VIEW_POINT", "A point for pMarineViewer.", "x=10,y=-40,label=detection_1")
VIEW_SEGLIST = Variable("VIEW_SEGLIST", "Lines for pMarineViewer.", "pts={0,0:0,90},label=survey")
VIEW_POLYGON = Variable("VIEW_POLYGON", "A patch for pMarineViewer.", "pts={0,0:9,0:9,9},label=a")
VIEW_GRID = Variable(
    "VIEW_GRID", "Tinted cells for pMarineViewer.", "pts={0,0:9,0:9,9:0,9},cell_size=3,..."
)
VIEW_MARKER = Variable("VIEW_MARKER", "A marker for pMarineViewer.", "x=10,y=-40,label=target_1")

GIVEN_OBSTACLE = Variable(
    "GIVEN_OBSTACLE", "An obstacle, for `duration` seconds if given.", "pts={0,0:9,0:9,9},label=a"
)
OBSTACLE_ALERT = Variable(
    "OBSTACLE_ALERT", "pObstacleMgr's word of an obstacle.", "name=a#poly=pts={0,0:9,0:9,9},label=a"
)
OBM_RESOLVED = Variable("OBM_RESOLVED", "The label of an obstacle that is gone.", "a")
BHV_ABLE_FILTER = Variable(
    "BHV_ABLE_FILTER",
    "Disables, enables or expunges obstacles, by `obstacle_id` or `vsource`.",
    "obstacle_id=a,action=disable",
)

DEPLOY = Variable("DEPLOY", "true starts the mission.", "true")
RETURN = Variable("RETURN", "true sends the vehicle home.", "true")
MISSION_COMPLETE = Variable("MISSION_COMPLETE", "true ends `findfix run`.", "true")
MISSION = Variable("MISSION", "complete does so too, as in MOOS-IvP's own missions.", "complete")
