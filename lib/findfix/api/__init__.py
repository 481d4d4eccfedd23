"""The public functions. Import them from `findfix` itself: these modules may move."""
