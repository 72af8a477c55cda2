"""Running a user's code: loading it, sending it to another process, and watching what it reads. Private."""
