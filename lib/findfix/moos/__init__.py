"""MOOS for Python apps: mission files, MOOSDB clients and the app base."""
