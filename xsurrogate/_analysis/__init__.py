"""One module or folder for each question that a user can ask. Nothing here schedules."""
