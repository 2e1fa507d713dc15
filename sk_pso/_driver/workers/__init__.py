"""Running a task on workers, so that it gives what it would give in the user's own process."""
