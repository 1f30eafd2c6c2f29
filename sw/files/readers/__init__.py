"""A reader for each picture format. ``files.pictures`` picks one."""
