"""From instrument files to an archive: reading, staging, collocation and assembly."""
