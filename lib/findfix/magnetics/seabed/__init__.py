"""One model of the seabed: readings = sources + background + noise, from an imperfect track."""
